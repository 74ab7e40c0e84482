package simdisk

import (
	"io/fs"
	"maps"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
)

// nameChange is a creation if it has no from, and a removal if it has no to.
type nameChange struct {
	from, to string
	file     *file
}

func (c nameChange) apply(names map[string]*file) {
	if names[c.from] == c.file {
		delete(names, c.from)
	}
	if c.to != "" {
		names[c.to] = c.file
	}
}

type folder struct{ *Machine }

func (f folder) change(c nameChange) error {
	if c.file == nil {
		return fs.ErrNotExist
	}
	c.apply(f.names)
	f.unsynced = append(f.unsynced, c)
	return nil
}

func (f folder) List() (names []string, err error) {
	err = f.do(IO{Kind: List, Target: TheFolder}, func() error {
		names = slices.Sorted(maps.Keys(f.names))
		return nil
	})
	return names, err
}

func (f folder) Open(name string, writable bool) (opened disk.StateFile, err error) {
	err = f.do(IO{Kind: Open, Target: name}, func() error {
		found := f.names[name]
		if found == nil {
			return fs.ErrNotExist
		} else if found.locked {
			return disk.ErrBusy
		}
		found.locked, opened = writable, &handle{machine: f.Machine, file: found, name: name, readOnly: !writable}
		return nil
	})
	return opened, err
}

func (f folder) Create(name string) (opened disk.StateFile, err error) {
	err = f.do(IO{Kind: Create, Target: name}, func() error {
		if old := f.names[name]; old != nil && old.locked {
			return disk.ErrBusy
		}
		made := &file{locked: true}
		opened = &handle{machine: f.Machine, file: made, name: name}
		return f.change(nameChange{to: name, file: made})
	})
	return opened, err
}

func (f folder) Rename(from, to string) error {
	return f.do(IO{Kind: Rename, Target: from}, func() error { return f.change(nameChange{from, to, f.names[from]}) })
}

func (f folder) Remove(name string) error {
	return f.do(IO{Kind: Remove, Target: name}, func() error { return f.change(nameChange{from: name, file: f.names[name]}) })
}

func (f folder) Flush() error {
	return f.do(IO{Kind: Flush, Target: TheFolder}, func() error {
		f.synced, f.unsynced = maps.Clone(f.names), nil
		return nil
	})
}
