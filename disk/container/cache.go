package container

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/chunkcache"
)

// Cache is a folder of unpacked images, which any number of processes may share. An entry is
// SOURCE-STAMP.img with its record SOURCE-STAMP.json, where SOURCE stands for the packed file's path
// and STAMP for its state. The image gets its name last, once it is whole, checked and durable. One that is
// unpacked as it is read is the folder SOURCE-STAMP.blocks until then.
type Cache string

const (
	recordVersion = 1

	imageSuffix  = ".img"
	recordSuffix = ".json"
	draftSuffix  = ".part"
)

// entryFile matches all that is ever removed, since a user may name a folder with other things in it.
var entryFile = regexp.MustCompile(`^([0-9a-f]{16}-[0-9a-f]{16})\.(img|json|part|blocks)$`)

type record struct {
	Version int    `json:"version"`
	Source  string `json:"source"`
	Member  string `json:"member,omitempty"`
	Size    int64  `json:"size"`
	// Stored is how many bytes are not holes.
	Stored int64 `json:"stored"`
	// Unpacked is the image's own time, by which a later write to it shows.
	Unpacked time.Time `json:"unpacked"`
}

// Entry is an unpacked image, or the remains of one.
type Entry struct {
	// Source is the packed file. It is empty if the entry is unfinished, or of another version.
	Source, Member string
	// Size is the disk's, and Stored is how much of it takes room.
	Size, Stored int64
	Unpacked     time.Time

	name string
}

// DefaultCache is imgnfs/unpacked in the user's cache folder.
func DefaultCache() (Cache, error) {
	dir, err := os.UserCacheDir()
	if err != nil {
		return "", &CacheError{"the user's cache folder", err}
	}
	return Cache(filepath.Join(dir, "imgnfs", "unpacked")), nil
}

func (c Cache) path(name string) string { return filepath.Join(string(c), name) }

// List returns the entries in order of source.
func (c Cache) List() ([]Entry, error) {
	files, err := disk.HostFolder(c).List()
	var entries []Entry
	for _, file := range files {
		match := entryFile.FindStringSubmatch(file)
		if match == nil || len(entries) > 0 && entries[len(entries)-1].name == match[1] {
			continue
		}
		entry := Entry{name: match[1]}
		if r, ok := c.validRecord(entry.name); ok {
			entry = Entry{r.Source, r.Member, r.Size, r.Stored, r.Unpacked, entry.name}
		} else if r, ok := c.blocksRecord(entry.name); ok {
			entry = Entry{r.Source, r.Member, r.Size, chunkcache.Stored(c.path(entry.name + blocksSuffix)), r.Unpacked, entry.name}
		}
		entries = append(entries, entry)
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Source, b.Source) })
	return entries, err
}

// validRecord returns an entry's record, if its image is as it was unpacked.
func (c Cache) validRecord(name string) (r record, ok bool) {
	text, err := os.ReadFile(c.path(name + recordSuffix))
	if err != nil || json.Unmarshal(text, &r) != nil || r.Version != recordVersion {
		return r, false
	}
	info, err := os.Stat(c.path(name + imageSuffix))
	return r, err == nil && info.Size() == r.Size && info.ModTime().Equal(r.Unpacked)
}

// Remove deletes an entry. It fails with [disk.ErrBusy] if that is open or being unpacked.
func (c Cache) Remove(entry Entry) error {
	if !entryFile.MatchString(entry.name + imageSuffix) {
		return fs.ErrNotExist
	}
	lock, err := c.tryLock(entry.name)
	if err != nil {
		return err
	}
	defer lock.Close()
	return c.removeLocked(entry.name)
}

// tryLock keeps others from making or removing a source's entries. Lock files cannot be removed
// safely, so sources share 256 of them.
func (c Cache) tryLock(name string) (disk.StateFile, error) {
	return disk.HostFolder(c.path("locks")).Create(name[:2])
}

func (c Cache) removeLocked(name string) error {
	if image, err := disk.HostFolder(c).Open(name+imageSuffix, true); err == nil {
		_ = image.Close()
	} else if errors.Is(err, disk.ErrBusy) {
		return err
	}
	if err := c.removeBlocks(name); err != nil {
		return err
	}
	for _, suffix := range []string{imageSuffix, draftSuffix, recordSuffix} {
		if err := os.Remove(c.path(name + suffix)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// removeStale removes what is left of a source's entries. Other states of it stay while they are in use.
func (c Cache) removeStale(name string) error {
	entries, err := c.List()
	source, _, _ := strings.Cut(name, "-")
	for _, entry := range entries {
		if strings.HasPrefix(entry.name, source) {
			if failure := c.removeLocked(entry.name); entry.name == name {
				err = cmp.Or(err, failure)
			}
		}
	}
	return err
}
