package disk

import (
	"iter"
	"maps"
	"slices"
)

// noteChange sets a note. An empty value is no note.
type noteChange struct {
	key, before, after string
}

// Note returns what an engine has noted about its volume, or "".
//
// Notes are for what a format has no room for, such as where a FAT file has moved. They change with
// a transaction, are kept beside the log, and are all dropped if the volume is changed elsewhere. A
// key starts with a letter that its user has to itself. Keys and values may hold any bytes.
func (r *Region) Note(key string) string {
	if r.journal == nil {
		return ""
	}
	return r.journal.notes[key]
}

// Notes visits every note, in no order.
func (r *Region) Notes() iter.Seq2[string, string] {
	if r.journal == nil {
		return maps.All(map[string]string{})
	}
	return maps.All(r.journal.notes)
}

// SetNote sets a note, or removes it if the value is empty.
func (t *Tx) SetNote(key, value string) {
	if before := t.journal.notes[key]; before != value {
		t.notes = append(t.notes, noteChange{key, before, value})
		t.journal.setNote(key, value)
	}
}

func (j *Journal) setNote(key, value string) {
	j.notesChanged = true
	if value == "" {
		delete(j.notes, key)
	} else {
		j.notes[key] = value
	}
}

func (j *Journal) revert(changes []noteChange) {
	for _, change := range slices.Backward(changes) {
		j.setNote(change.key, change.before)
	}
}
