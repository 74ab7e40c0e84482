package edit

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	readBits    volume.Mode = 0o444
	writeBits   volume.Mode = 0o222
	executeBits volume.Mode = 0o111
	idBits                  = volume.SetUID | volume.SetGID
)

var (
	octalMode  = regexp.MustCompile(`^[0-7]+$`)
	modeClause = regexp.MustCompile(`^(?:([ugoa]*)((?:[-+=](?:[ugo]|[rwxXst]*))+)|([-+=][0-7]+))$`)
	modeAction = regexp.MustCompile(`[-+=][^-+=]*`)

	classBits = map[rune]volume.Mode{'u': volume.SetUID | 0o700, 'g': volume.SetGID | 0o070, 'o': volume.Sticky | 0o007, 'a': volume.ModeMask}
	rightBits = map[rune]volume.Mode{'r': readBits, 'w': writeBits, 'x': executeBits, 's': idBits, 't': volume.Sticky}
)

// ModeChange is a mode as chmod takes it, such as 644 or "u+x,go-w".
type ModeChange []modeStep

// modeStep is one operator, and what goes with it.
type modeStep struct {
	operator byte
	// who is zero if no class was named. All are meant then, less the umask.
	who  volume.Mode
	bits volume.Mode
	// copyOf is the class whose rights are copied, if any.
	copyOf volume.Mode
	// mayExecute is X.
	mayExecute bool
	// keptOnDirs are the setuid and setgid bits that were not spelled out, and that a directory therefore keeps.
	keptOnDirs volume.Mode
}

// ParseMode reads a mode in octal or in symbols.
func ParseMode(text string) (change ModeChange, err error) {
	invalid := fmt.Errorf("%q is not a mode; write one such as 644, u+x or go-w,a+X", text)
	if octalMode.MatchString(text) {
		step, ok := octalStep("=" + text)
		if !ok {
			return nil, invalid
		}
		if len(text) < len("00755") {
			step.keptOnDirs = idBits &^ step.bits
		}
		return ModeChange{step}, nil
	}
	for clause := range strings.SplitSeq(text, ",") {
		parts := modeClause.FindStringSubmatch(clause)
		if parts == nil {
			return nil, invalid
		}
		if octal := parts[3]; octal != "" {
			step, ok := octalStep(octal)
			if !ok {
				return nil, invalid
			}
			change = append(change, step)
		}
		for _, action := range modeAction.FindAllString(parts[2], -1) {
			change = append(change, symbolicStep(parts[1], action))
		}
	}
	return change, nil
}

func octalStep(action string) (modeStep, bool) {
	bits, err := strconv.ParseUint(action[1:], 8, 12)
	return modeStep{operator: action[0], who: volume.ModeMask, bits: volume.Mode(bits)}, err == nil
}

func symbolicStep(classes, action string) modeStep {
	step := modeStep{operator: action[0], mayExecute: strings.Contains(action, "X")}
	for _, class := range classes {
		step.who |= classBits[class]
	}
	for _, letter := range action[1:] {
		step.bits |= rightBits[letter]
		step.copyOf |= classBits[letter]
	}
	step.keptOnDirs = idBits &^ step.bits
	if step.who != 0 {
		step.keptOnDirs |= idBits &^ step.who
	}
	return step
}

// apply returns the mode after the change.
func (c ModeChange) apply(mode volume.Mode, isDir bool, umask volume.Mode) volume.Mode {
	for _, step := range c {
		bits := step.bits
		for _, right := range []volume.Mode{readBits, writeBits, executeBits} {
			if mode&step.copyOf&right != 0 {
				bits |= right
			}
		}
		if step.mayExecute && (isDir || mode&executeBits != 0) {
			bits |= executeBits
		}
		reach := step.who
		if reach == 0 {
			reach, bits = volume.ModeMask, bits&^umask
		}
		if isDir {
			reach &^= step.keptOnDirs
		}
		switch bits &= reach; step.operator {
		case '+':
			mode |= bits
		case '-':
			mode &^= bits
		default:
			mode = mode&^reach | bits
		}
	}
	return mode
}
