package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// Instance tells a medium from others that were copied from the same image.
type Instance uint64

type ending string

// The endings of a journal's files.
const (
	logEnding   ending = "log"
	asideEnding ending = "aside"
	tableEnding ending = "table"
	draftEnding ending = "draft"
)

// stateName is the name of one of a journal's files.
type stateName struct {
	volume   string
	instance Instance
	ending   ending
}

func (n stateName) String() string {
	return fmt.Sprintf("%s-%016x.%s", n.volume, uint64(n.instance), n.ending)
}

func (n stateName) with(e ending) stateName { return stateName{n.volume, n.instance, e} }

func parseStateName(text string) (n stateName, ok bool) {
	dash := strings.LastIndexByte(text, '-')
	number, end, _ := strings.Cut(text[dash+1:], ".")
	instance, _ := strconv.ParseUint(number, 16, 64)
	n = stateName{text[:max(dash, 0)], Instance(instance), ending(end)}
	return n, n.String() == text && slices.Contains([]ending{logEnding, asideEnding, tableEnding, draftEnding}, n.ending)
}

func (j *Journal) stateName(e ending) stateName { return stateName{j.options.Name, j.instance, e} }

func (j *Journal) fileName(e ending) string { return j.stateName(e).String() }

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

func (l listing) has(name stateName, endings ...ending) bool {
	return slices.ContainsFunc(endings, func(e ending) bool { return slices.Contains(l, name.with(e)) })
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
	j.pristine, j.adopted = j.witness.digest, true
	for n := 0; ; n++ {
		j.instance = Instance(hashOf(j.pristine, fmt.Appendf(nil, "%d %s", n, j.options.Reader)))
		name := j.stateName(logEnding)
		if files.has(name, tableEnding) {
			continue
		}
		if !files.has(name, logEnding) {
			return j.instance, nil
		}
		if data, err := j.readFile(name); err == nil && isUnbegun(data) {
			return j.instance, j.dismiss(misfit{name, errUnbegun})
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
		if file, err := j.options.State.Create(j.fileName(logEnding)); !errors.Is(err, ErrBusy) {
			return file, err
		}
	}
	j.instance, j.hasTable = Instance(rand.Uint64()), false
	return j.options.State.Create(j.fileName(logEnding))
}

// checkFiles finds out what became of the journal's name and table while it was stopped.
func (j *Journal) checkFiles() (taken bool, err error) {
	files, err := j.list()
	name := j.stateName(tableEnding)
	j.hasTable = j.hasTable && files.has(name, tableEnding)
	switch {
	case err != nil || !j.options.Removable:
		return false, err
	case files.has(name, logEnding):
		return true, nil
	case !j.hasTable:
		return files.has(name, tableEnding), nil
	}
	t, err := j.readTable(name)
	if errors.Is(err, fs.ErrNotExist) || isUnreadable(err) {
		return true, nil
	}
	return !j.witness.equal(t.witness) || !slices.Equal(j.samples, t.samples), err
}
