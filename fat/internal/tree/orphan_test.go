package tree_test

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/volume"
)

// shreds is enough fragments for a file to be freed in three steps.
const shreds = 600

// shred leaves a volume only single free clusters, and makes the file "long" of them.
func shred(c *fattest.Card) {
	dir := populate(c, 2*shreds)
	each := func(step int, change func(volume.Editor, string) error) {
		c.Must(c.Change(func(e volume.Editor) error {
			for i := 0; i < 2*shreds; i += step {
				c.Must(change(e, photo(i)))
			}
			return nil
		}))
	}
	each(1, func(e volume.Editor, name string) error {
		file, _ := e.Lookup(dir, name)
		return e.Write(file.Ref, []byte{1}, 0)
	})
	c.Put("long", nil)
	c.Put("filler", make([]byte, c.Free()))
	each(2, func(e volume.Editor, name string) error { return e.Remove(dir, name) })
	c.Must(c.Write("long", make([]byte, shreds*512), 0))
}

func orphanNotes(c *fattest.Card) (notes []string) {
	for key, value := range c.Journal.Region().Notes() {
		if strings.HasPrefix(key, "o") {
			notes = append(notes, fmt.Sprintf("%x=%x", key, value))
		}
	}
	return notes
}

func TestLongFreeIsNotedAndResumedAfterAKill(t *testing.T) {
	onBoth(t, 4, 512, func(c *fattest.Card) {
		shred(c)
		c.Must(c.Sync())

		// A rollback must forget the note again.
		var notes []string
		abandoned := errors.New("abandoned")
		c.Expect(c.Change(func(e volume.Editor) error {
			c.Must(e.Remove(e.Root(), "long"))
			notes = orphanNotes(c)
			return abandoned
		}), abandoned)
		// The first cluster is in the key, and the count in the value.
		if len(notes) != 1 || !regexp.MustCompile(`^6f0000....=010000000258$`).MatchString(notes[0]) {
			c.Errorf("the notes are %q", notes)
		}
		c.Expect(c.Write("long", []byte{1}, shreds*512), volume.ErrNoSpace)

		// Shortening is made durable before its space is reclaimed, and the steps are not.
		c.Must(c.Set("long", volume.Settings{Size: new(int64(512))}))
		c.ReadOnly = true
		c.Open()
		if notes := orphanNotes(c); len(notes) != 1 || c.Free() > 0 {
			c.Fatalf("the kill came too late: %q", notes)
		}
		c.ReadOnly = false
		c.Open()
		if notes := orphanNotes(c); len(notes) > 0 || c.Free() != (shreds-1)*512 {
			c.Errorf("%d bytes free, with %q", c.Free(), notes)
		}
	})
}
