package tree_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/fat/internal/moved"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func expectSame(c *fattest.Card, name string, want volume.Attr) {
	c.Helper()
	byRef, err := c.Volume.Attr(want.Ref)
	if byName := c.Find(name); err != nil || byName.Ref != want.Ref || byName.FileID != want.FileID || byRef.FileID != want.FileID {
		c.Errorf("%s is %+v, and its Ref gives %+v, %v; want %+v", name, byName, byRef, err, want)
	}
}

func expectStale(c *fattest.Card, nodes ...volume.Attr) {
	c.Helper()
	for _, n := range nodes {
		_, err := c.Volume.Attr(n.Ref)
		c.Expect(err, volume.ErrStale)
	}
}

func TestMovedFileAndItsSuccessorOutliveAKill(t *testing.T) {
	onBoth(t, 8, 512, func(c *fattest.Card) {
		c.Must(c.Make("top", volume.Directory))
		c.Must(c.Make("top/deep", volume.Directory))
		a, gone := c.Put("a", []byte("first")), c.Put("gone", nil)
		c.Must(c.Rename("a", "top/deep/moved"))
		b := c.Put("a", []byte("second"))
		c.Must(c.Remove("gone"))
		if b.Ref.ID != a.Ref.ID || b.Ref == a.Ref || b.FileID == a.FileID || b.FileID >= 1<<32 {
			c.Fatalf("%+v should have the slot of %+v, and nothing else", b, a)
		}
		c.Must(c.Sync())
		for _, readOnly := range []bool{true, false, true} {
			c.ReadOnly = readOnly
			c.Open()
			expectSame(c, "top/deep/moved", a)
			expectSame(c, "a", b)
			expectStale(c, gone)
		}
		c.State = fattest.NewState()
		c.Open()
		expectStale(c, a, gone)
		c.ExpectContents("top/deep/moved", []byte("first"))
	})
}

func TestOneNameComingAndGoingNeverRepeatsARef(t *testing.T) {
	onBoth(t, 8, 512, func(c *fattest.Card) {
		seen := map[volume.Ref]bool{}
		var old []volume.Attr
		for i := range 600 {
			if i%200 == 199 {
				c.Must(c.Close())
				c.Open()
			}
			file := c.Put("lock", nil)
			if seen[file.Ref] {
				c.Fatalf("round %d repeats %+v", i, file.Ref)
			}
			seen[file.Ref], old = true, append(old, file)
			c.Must(c.Remove("lock"))
			// Another name's entries wipe out the old stamp.
			c.Put(strings.Repeat("x", 40), nil)
			c.Must(c.Remove(strings.Repeat("x", 40)))
		}
		c.Put("lock", nil)
		expectStale(c, old...)
	})
}

func TestReplacedFilesStayStaleWithoutTheTable(t *testing.T) {
	onBoth(t, 8, 512, func(c *fattest.Card) {
		// One transaction gives them all one creation stamp.
		c.Must(c.Change(func(e volume.Editor) (err error) {
			for i := 0; i < 3 && err == nil; i++ {
				_, err = e.Create(e.Root(), fmt.Sprint(i), volume.NewNode{Type: volume.Regular})
			}
			return err
		}))
		first, second := c.Find("0"), c.Find("1")
		c.Must(c.Rename("1", "0"))
		c.Must(c.Rename("2", "0"))
		c.Must(c.Close())
		c.State = fattest.NewState()
		c.Open()
		expectStale(c, first, second)
	})
}

func TestFileThatMovesBackNeedsNoRecord(t *testing.T) {
	onBoth(t, 8, 512, func(c *fattest.Card) {
		file := c.Put("here", nil)
		c.Must(c.Rename("here", "there"))
		c.Must(c.Rename("there", "here"))
		c.Must(c.Close())
		c.State = fattest.NewState()
		c.Open()
		expectSame(c, "here", file)
	})
}

func TestRootTimeChangesOnlyWithTheRoot(t *testing.T) {
	onBoth(t, 8, 512, func(c *fattest.Card) {
		restart := func() volume.Attr {
			c.Must(c.Close())
			c.Open()
			return c.Find(".")
		}
		c.Put("a", nil)
		c.Put("b", nil)
		before := restart()
		c.Must(c.Write("a", []byte("more"), 0))
		if now, later := c.Find("."), restart(); now != before || later != before {
			c.Errorf("%+v became %+v, and then %+v", before, now, later)
		}
		c.Must(c.Remove("a"))
		if after := restart(); after.Modified.Equal(before.Modified) || after.Changed.Equal(before.Changed) {
			c.Errorf("%+v after a removal, as before", after)
		}
	})
}

func TestRollbackTakesBackTheRootsTimes(t *testing.T) {
	onBoth(t, 8, 512, func(c *fattest.Card) {
		c.Must(c.Set(".", volume.Settings{Modified: new(testimage.Stamp)}))
		before, later := c.Find("."), testimage.Stamp.AddDate(1, 0, 0)
		c.Expect(c.Change(func(e volume.Editor) error {
			c.Must(e.SetAttr(e.Root(), volume.Settings{Modified: &later, Accessed: &later}))
			return volume.ErrAccess
		}), volume.ErrAccess)
		if after := c.Find("."); after != before {
			c.Errorf("%+v became %+v", before, after)
		}
	})
}

func TestForbiddenNamesAreRefusedWhole(t *testing.T) {
	onBoth(t, 8, 512, func(c *fattest.Card) {
		longest := strings.Repeat("😀", 127) + "x"
		c.Put(longest, nil)
		for _, name := range []string{`a"`, "a*", "a:b", "<", ">", "a?", `a\b`, "a|", "a\n", "\x01", "dot.", "space ", "...", "\xFF", "a\uFFFF"} {
			c.Expect(c.Make(name, volume.Regular), volume.ErrInvalid)
			c.Expect(c.Rename(longest, name), volume.ErrInvalid)
		}
		c.Expect(c.Make(longest+"x", volume.Regular), volume.ErrNameTooLong)
		c.Must(c.Close())
		c.Open()
		c.ExpectNames(".", longest)
	})
}

func TestColdestOfTooManyMovedFilesGoStale(t *testing.T) {
	c := newExFAT(t, 16<<20, 4096)
	cold, hot := c.Put("cold", nil), c.Put("hot", nil)
	c.Must(c.Rename("cold", "colder"))
	c.Must(c.Rename("hot", "hotter"))
	c.Must(c.Close())

	// Records of nodes that another system has removed fill the table far sooner than renames would.
	c.Open()
	table := moved.Load(c.Journal.Region(), 0, 0)
	c.Must(c.Make("starts the log", volume.Regular))
	tx := c.Journal.Begin()
	for i := range volume.NodeID(moved.Limit - 2) {
		gone := func(base volume.NodeID) moved.Identity {
			return moved.Identity{Ref: volume.Ref{ID: base + i}, FileID: volume.FileID(base + i)}
		}
		table.Place(tx, gone(1<<40), gone(1<<41))
	}
	tx.Publish()
	_, err := tx.Finish()
	c.Must(err)
	c.Must(c.Close())

	c.Open()
	expectSame(c, "hotter", hot)
	c.Must(c.Rename("starts the log", "one too many"))
	c.Eject()
	c.Open()
	expectStale(c, cold)
	expectSame(c, "hotter", hot)
}
