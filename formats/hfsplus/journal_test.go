package hfsplus_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// journaled has a file whose name and contents are "v0", and which three transactions take to "v3".
func journaled(j appletest.Journal, wrapped bool) []byte {
	var h *appletest.HFSPlus
	version := func(name string) []byte {
		h = &appletest.HFSPlus{BlockSize: 512}
		h.AddJournal()
		h.Add(file(appletest.Root, name, []byte(name)))
		return h.Build()
	}
	image, start := version("v0"), 0
	if wrapped {
		_, start = appletest.Wrap(image)
	}
	for _, name := range []string{"v1", "v2", "v3"} {
		blocks, next := []appletest.JournalBlock{{Sector: -1, Data: make([]byte, 512)}}, version(name)
		for at := 0; at < len(image); at += 512 {
			if !bytes.Equal(image[at:at+512], next[at:at+512]) {
				blocks = append(blocks, appletest.JournalBlock{Sector: int64(start+at) / 512, Data: next[at : at+1024]})
			}
		}
		j.Transactions = append(j.Transactions, blocks)
	}
	if h.PutJournal(image, j.Build()); wrapped {
		image, _ = appletest.Wrap(image)
	}
	return image
}

func TestTheJournalIsReplayedInMemory(t *testing.T) {
	intel := appletest.Journal{Order: binary.LittleEndian, Start: 512}
	change := func(old, replacement string) []byte {
		return bytes.Replace(journaled(intel, false), []byte(old), []byte(replacement), 1)
	}
	for name, c := range map[string]struct {
		image []byte
		want  string
	}{
		"little-endian":    {journaled(intel, false), "v3"},
		"big-endian":       {journaled(appletest.Journal{Order: binary.BigEndian, Start: 512}, false), "v3"},
		"round the end":    {journaled(appletest.Journal{Order: binary.LittleEndian, Start: appletest.JournalSize - 5120}, false), "v3"},
		"in a wrapper":     {journaled(intel, true), "v3"},
		"past its end":     {journaled(appletest.Journal{Order: binary.LittleEndian, Start: 512, Unannounced: 2}, false), "v3"},
		"empty":            {journaled(appletest.Journal{Order: binary.LittleEndian, Start: 512, Unannounced: 3}, false), "v0"},
		"a torn block":     {change("\x00v\x003", "\x00v\x004"), "v2"},
		"a torn list":      {change("\x00\x00\x00\x00\x47\x00\x00\x00", "\x00\x00\x00\x00\x47\x01\x00\x00"), "v1"},
		"no header":        {change("xLNJ", "junk"), "v0"},
		"written by Linux": {change("HFSJ", "H+Lx"), "v0"},
	} {
		t.Run(name, func(t *testing.T) {
			v := open(t, c.image)
			if got := names(t, v, v.Root()); !slices.Equal(got, []string{c.want}) || !hasCondition(v, volume.Dirty) {
				t.Fatalf("got %q with %v, want %s", got, v.Info().Conditions, c.want)
			}
			expectContents(t, v, c.want, []byte(c.want))
			if warns := name != "empty" && name != "written by Linux"; hasCondition(v, volume.NeedsRecovery) != warns {
				t.Errorf("the conditions are %v", v.Info().Conditions)
			}
			testenv.Check(t, v.Map(volumetest.Find(t, v, c.want).Ref, 0, 2, func(e volume.Extent) bool {
				if (e.Kind == volume.Stored) != (c.want == "v0") {
					t.Errorf("the extent is %+v", e)
				}
				return true
			}))
		})
	}
}
