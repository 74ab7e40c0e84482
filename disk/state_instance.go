package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/imgnfs/imgnfs/internal/statefile"
)

// Instance tells a medium from others that were copied from the same image.
type Instance uint64

type suffix string

// The suffixes of a journal's files.
const (
	logSuffix             = suffix(statefile.Log)
	asideSuffix           = suffix(statefile.Aside)
	tableSuffix    suffix = "table"
	draftSuffix    suffix = "draft"
	receiptsSuffix suffix = "receipts"
)

// stateName is the name of one of a journal's files.
type stateName struct {
	volume   string
	instance Instance
	suffix   suffix
}

func (n stateName) String() string {
	return fmt.Sprintf("%s-%016x.%s", n.volume, uint64(n.instance), n.suffix)
}

func (n stateName) with(e suffix) stateName { return stateName{n.volume, n.instance, e} }

func parseStateName(text string) (n stateName, ok bool) {
	dash := strings.LastIndexByte(text, '-')
	number, end, _ := strings.Cut(text[dash+1:], ".")
	instance, _ := strconv.ParseUint(number, 16, 64)
	n = stateName{text[:max(dash, 0)], Instance(instance), suffix(end)}
	return n, n.String() == text && slices.Contains([]suffix{logSuffix, asideSuffix, tableSuffix, draftSuffix, receiptsSuffix}, n.suffix)
}

func (j *Journal) stateName(e suffix) stateName { return stateName{j.options.Name, j.instance, e} }

func (j *Journal) fileName(e suffix) string { return j.stateName(e).String() }

// listing is the files of all journals in a folder.
type listing []stateName

func (j *Journal) list() (files listing, err error) {
	names, err := j.options.State.List()
	for _, text := range names {
		if name, ok := parseStateName(text); ok {
			files = append(files, name)
		}
	}
	return files, err
}

func (l listing) has(name stateName, suffixes ...suffix) bool {
	return slices.ContainsFunc(suffixes, func(e suffix) bool { return slices.Contains(l, name.with(e)) })
}

// Identify returns the medium's instance. Call it before [Journal.Start], with the same witness.
//
// A medium that was written keeps its instance for as long as its log or table fits it. Any other gets
// one from its witness and its reader, which is the same each time until a medium that looks like it
// is written.
func (j *Journal) Identify(witness []Range) (Instance, error) {
	if j.adopted {
		return j.instance, nil
	}
	if err := j.witness.observe(j.region, witness); errors.Is(err, ErrCutOff) || errors.Is(err, ErrOutside) {
		return j.instance, nil // It cannot be known again, so it stays random.
	} else if err != nil {
		return 0, err
	}
	files, err := j.list()
	if err != nil {
		return 0, err
	}
	j.initialDigest, j.adopted = j.witness.digest, true
	for n := 0; ; n++ {
		j.instance = Instance(hashOf(j.initialDigest, fmt.Appendf(nil, "%d %s", n, j.options.Reader)))
		name := j.stateName(logSuffix)
		if files.has(name, tableSuffix) {
			continue
		}
		if !files.has(name, logSuffix) {
			return j.instance, nil
		}
		if data, err := j.readFile(name.String()); err == nil && isEmptyLog(data) {
			return j.instance, j.handleMismatch(mismatch{name, errEmptyLog})
		}
	}
}

// createLog takes another name if a clone in another reader has been using this one.
func (j *Journal) createLog() (StateFile, error) {
	taken, err := j.checkFiles()
	if err != nil {
		return nil, err
	}
	if !taken {
		if file, err := j.options.State.Create(j.fileName(logSuffix)); !errors.Is(err, ErrBusy) {
			return file, err
		}
	}
	j.instance, j.hasTable = Instance(rand.Uint64()), false
	return j.options.State.Create(j.fileName(logSuffix))
}

// checkFiles finds out what became of the journal's name and table while it was stopped.
func (j *Journal) checkFiles() (taken bool, err error) {
	files, err := j.list()
	name := j.stateName(tableSuffix)
	j.hasTable = j.hasTable && files.has(name, tableSuffix)
	switch {
	case err != nil || !j.options.Removable:
		return false, err
	case files.has(name, logSuffix):
		return true, nil
	case !j.hasTable:
		return files.has(name, tableSuffix), nil
	}
	t, err := j.readTable(name)
	if errors.Is(err, fs.ErrNotExist) || isUnreadable(err) {
		return true, nil
	}
	return !j.witness.equal(t.witness) || !slices.Equal(j.samples, t.samples), err
}
