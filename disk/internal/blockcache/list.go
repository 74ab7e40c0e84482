package blockcache

import (
	"cmp"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync/atomic"
	"time"
)

// These match all that is ever removed, since a user may name a folder with other things in it.
var (
	entryName = regexp.MustCompile(`^[0-9a-f]{32}$`)
	blockName = regexp.MustCompile(`^[0-9a-f]{1,16}$`)
	otherName = regexp.MustCompile(`^(record\.json|whole|whole\.part(-\w+)?)$`)
)

type storedFile struct {
	dir, name string
	size      int64
	used      time.Time
}

func (f storedFile) path() string { return filepath.Join(f.dir, f.name) }

func entryDirs(cacheDir string) (dirs []string, err error) {
	all, err := os.ReadDir(cacheDir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, each := range all {
		dir := filepath.Join(cacheDir, each.Name())
		if !each.IsDir() || !entryName.MatchString(each.Name()) {
			continue
		}
		if _, err := os.Stat(filepath.Join(dir, recordName)); err == nil {
			dirs = append(dirs, dir)
		}
	}
	return dirs, err
}

func filesIn(dir string) (files []storedFile) {
	all, _ := os.ReadDir(dir)
	for _, each := range all {
		if info, err := each.Info(); err == nil && info.Mode().IsRegular() && (blockName.MatchString(each.Name()) || otherName.MatchString(each.Name())) {
			files = append(files, storedFile{dir, each.Name(), info.Size(), info.ModTime()})
		}
	}
	return files
}

// removeIfAbandoned removes an old entry that has lost all its blocks.
func removeIfAbandoned(dir string, files []storedFile) {
	if len(files) == 1 && time.Since(files[0].used) > 24*time.Hour {
		_ = removeEntry(dir)
	}
}

// removeEntry leaves the record to blocks that a running reader adds meanwhile, so that they stay counted.
func removeEntry(dir string) error {
	for _, file := range filesIn(dir) {
		if file.name == recordName {
			continue
		}
		if err := os.Remove(file.path()); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	record := filepath.Join(dir, recordName)
	text, _ := os.ReadFile(record)
	if _ = os.Remove(record); os.Remove(dir) != nil && len(filesIn(dir)) > 0 {
		return os.WriteFile(record, text, 0o600)
	}
	return nil
}

// Entry is what the cache holds of one version of a source.
type Entry struct {
	Source       string // empty if the record is torn, or of another version of the format
	Size, Stored int64
	Used         time.Time
	Dir          string
}

// List returns the entries in order of source.
func List(cacheDir string) (entries []Entry, err error) {
	dirs, err := entryDirs(cacheDir)
	for _, dir := range dirs {
		entry := Entry{Dir: dir}
		if r, ok := readRecord(dir); ok {
			entry.Source, entry.Size = r.Source, r.Size
		}
		for _, file := range filesIn(dir) {
			if file.name != recordName {
				entry.Stored += file.size
			}
			if file.used.After(entry.Used) {
				entry.Used = file.used
			}
		}
		entries = append(entries, entry)
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Source, b.Source) })
	return entries, err
}

// Remove deletes an entry. Whoever has it open fetches again what it needs.
func Remove(entry Entry) error {
	if !entryName.MatchString(filepath.Base(entry.Dir)) {
		return fs.ErrNotExist
	}
	err := removeEntry(entry.Dir)
	accounting.Lock()
	defer accounting.Unlock()
	(&budget{dir: filepath.Dir(entry.Dir)}).evictDownTo(math.MaxInt64)
	return err
}

var totals struct{ hits, misses, evictions atomic.Uint64 }

// Totals counts, for this process, the blocks that reads found, those that they waited for, and those that made room.
func Totals() (hits, misses, evictions uint64) {
	return totals.hits.Load(), totals.misses.Load(), totals.evictions.Load()
}
