package stress

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/volume"
)

// filler uses up a volume.
type filler struct {
	dir   volume.Ref
	files []volume.Ref
	sizes []int64
	// names is how many empty files there are.
	names int
}

// fill uses the last block, then the last inode or root slot, and gives everything back each time.
func (b *bench) fill() error {
	machine := simdisk.New(b.empty)
	var f filler
	var free volume.Usage
	for _, stage := range []struct {
		name string
		run  func(volume.Writable) error
	}{
		{"measuring", func(v volume.Writable) (err error) { free, err = usageBesideRoot(v); return err }},
		{"using every block", f.useBlocks},
		{"reusing freed blocks", f.reuseBlocks},
		{"freeing every block", f.freeBlocks},
		{"using every node", f.useNodes},
		{"freeing every node", f.freeNodes},
		{"looking for leaks", func(v volume.Writable) error {
			if now, err := usageBesideRoot(v); err != nil || now != free {
				return errors.Join(fmt.Errorf("the usage was %+v, and is %+v", free, now), err)
			}
			return nil
		}},
	} {
		err := b.with(machine, setup{}, stage.run)
		if err == nil {
			err = b.fsck(machine.Image())
		}
		if err != nil {
			return fmt.Errorf("%s: %w", stage.name, err)
		}
	}
	return nil
}

// usageBesideRoot counts the root's own blocks as free, since a directory need not shrink.
func usageBesideRoot(v volume.Volume) (volume.Usage, error) {
	usage, err := v.Usage()
	root, rootErr := v.Attr(v.Root())
	return volume.Usage{FreeBytes: usage.FreeBytes + root.Used, FreeNodes: usage.FreeNodes}, errors.Join(err, rootErr)
}

func expectUsage(v volume.Volume, want volume.Usage) error {
	if got, err := v.Usage(); err != nil || got != want {
		return errors.Join(fmt.Errorf("the usage is %+v, want %+v", got, want), err)
	}
	return nil
}

// pattern differs in each sector of each file.
func pattern(file int, off, length int64) []byte {
	data := make([]byte, length)
	for at := int64(0); at < length; at += 512 {
		binary.BigEndian.PutUint64(data[at:], uint64(file+1)<<48|uint64(off+at))
	}
	return data
}

func (f *filler) useBlocks(v volume.Writable) (err error) {
	const fileCount = 8
	if f.dir, err = create(v, v.Root(), "full", volume.Directory); err != nil {
		return err
	}
	for i := range fileCount {
		file, err := create(v, f.dir, fmt.Sprint(i), volume.Regular)
		if err != nil {
			return err
		}
		f.files, f.sizes = append(f.files, file), append(f.sizes, 0)
	}
	return f.topUp(v)
}

// topUp grows two files in turn, and puts the last blocks into files that need no block map.
func (f *filler) topUp(v volume.Writable) error {
	block := int64(v.Info().BlockSize)
	for _, pass := range []struct{ files, blocks int }{{2, 61}, {2, 7}, {len(f.files), 1}} {
		for length, grew := int64(pass.blocks)*block, true; grew; {
			grew = false
			for i, file := range f.files[:pass.files] {
				if err := write(v, file, pattern(i, f.sizes[i], length), f.sizes[i]); err == nil {
					f.sizes[i], grew = f.sizes[i]+length, true
				} else if !errors.Is(err, volume.ErrNoSpace) {
					return err
				}
			}
		}
	}
	if usage, err := v.Usage(); err != nil || usage.FreeBytes != 0 {
		return errors.Join(fmt.Errorf("no block can be had, with %d bytes free", usage.FreeBytes), err)
	}
	if _, err := create(v, f.dir, "more", volume.Directory); !errors.Is(err, volume.ErrNoSpace) {
		return errors.Join(errors.New("a directory on a full volume should find no space"), err)
	}
	return nil
}

func (f *filler) reuseBlocks(v volume.Writable) error {
	block := int64(v.Info().BlockSize)
	f.sizes[0] = max(0, f.sizes[0]-100*block)
	err := v.Update(unstable, func(e volume.Editor) error { return e.SetAttr(f.files[0], volume.Settings{Size: &f.sizes[0]}) })
	if err != nil {
		return err
	}
	return f.topUp(v)
}

func (f *filler) freeBlocks(v volume.Writable) error {
	buffer := make([]byte, 256<<10)
	for i, file := range f.files {
		for off := int64(0); off <= f.sizes[i]; off += int64(len(buffer)) {
			n, _, err := v.Read(file, buffer, off)
			if err != nil || !bytes.Equal(buffer[:n], pattern(i, off, min(int64(len(buffer)), f.sizes[i]-off))) {
				return errors.Join(fmt.Errorf("file %d differs after offset %d", i, off), err)
			}
		}
		if err := remove(v, f.dir, fmt.Sprint(i)); err != nil {
			return err
		}
	}
	return remove(v, v.Root(), "full")
}

func nodeName(i int) string { return fmt.Sprint("one of a great many ", i) }

// useNodes fills the root: to the last inode, or where there are none, past any fixed root's size.
func (f *filler) useNodes(v volume.Writable) error {
	const pastFixedRoot = 400
	usage, err := v.Usage()
	for err == nil && (usage.TotalNodes > 0 || f.names < pastFixedRoot) {
		if _, err = create(v, v.Root(), nodeName(f.names), volume.Regular); err == nil {
			f.names++
		}
	}
	if err != nil && !errors.Is(err, volume.ErrNoSpace) {
		return err
	}
	if usage, err = v.Usage(); err == nil && (usage.FreeNodes != 0 || f.names == 0) {
		return fmt.Errorf("no node can be had after %d, with %d free", f.names, usage.FreeNodes)
	}
	return err
}

func (f *filler) freeNodes(v volume.Writable) error {
	for i := range f.names {
		if err := remove(v, v.Root(), nodeName(i)); err != nil {
			return err
		}
	}
	return nil
}
