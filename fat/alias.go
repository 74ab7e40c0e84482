package fat

import (
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/fat/internal/tree"
)

// New short names are all ASCII, so that they mean the same in every code page.
const shortPunctuation = "$%'-_@~`!(){}^#&"

// plainTails is how many aliases of one prefix are numbered. Further ones hold a hash, as on Windows,
// so that finding a free one takes no longer in a crowd.
const plainTails = 4

// basis is a name as near as a short name can come to it.
type basis struct {
	base, extension string
	// lossy means that more than the case differs.
	lossy bool
	// flags gives the case back, unless a part has both.
	flags     caseFlags
	mixedCase bool
}

func basisOf(name string) (b basis) {
	base, extension := strings.TrimLeft(name, "."), ""
	b.lossy = base != name
	if dot := strings.LastIndexByte(base, '.'); dot >= 0 {
		base, extension = base[:dot], base[dot+1:]
	}
	b.base = b.convert(base, baseLength, lowerBase)
	b.extension = b.convert(extension, shortNameLength-baseLength, lowerExtension)
	return b
}

func (b *basis) convert(part string, limit int, lowerFlag caseFlags) string {
	var lower, upper bool
	out := make([]byte, 0, baseLength)
	for _, r := range part {
		switch {
		case r == ' ' || r == '.' || len(out) == limit:
			b.lossy = true
			continue
		case 'a' <= r && r <= 'z':
			r, lower = r-'a'+'A', true
		case 'A' <= r && r <= 'Z':
			upper = true
		case (r < '0' || r > '9') && !strings.ContainsRune(shortPunctuation, r):
			r, b.lossy = '_', true
		}
		out = append(out, byte(r))
	}
	if lower {
		b.flags, b.mixedCase = b.flags|lowerFlag, b.mixedCase || upper
	}
	return string(out)
}

func (b *basis) String() string {
	if b.extension == "" {
		return b.base
	}
	return b.base + "." + b.extension
}

func (b *basis) shortName() shortName {
	name := shortName([]byte("           "))
	copy(name[:], b.base)
	copy(name[baseLength:], b.extension)
	return name
}

// addTail makes the basis unique. There are nine times as many hashed forms as a directory has slots.
func (b *basis) addTail(name string, taken func(string) bool) {
	const stem, hashedStem = 6, 2
	base := b.base
	for tail := '1'; tail < '1'+plainTails; tail++ {
		if b.base = base[:min(len(base), stem)] + "~" + string(tail); !taken(b.String()) {
			return
		}
	}
	const step = 0x9E37 // odd, so that every value comes round
	hash := uint32(tree.EmptyTag.Add([]byte(name)))
	for try := uint32(0); ; try++ {
		b.base = fmt.Sprintf("%s%04X~%d", base[:min(len(base), hashedStem)], uint16(hash^hash>>16+try*step), 1+try>>16)
		if !taken(b.String()) {
			return
		}
	}
}
