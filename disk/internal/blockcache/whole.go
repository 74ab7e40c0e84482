package blockcache

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// wholeName is a source that cannot be fetched in parts. It gets the name once it is complete and durable. It is
// outside the budget, and makes way only for another version of its source.
const wholeName = "whole"

// OpenWhole opens what [KeepWhole] has kept.
func OpenWhole(cacheDir string, source Source) (*os.File, error) {
	own := newEntry(cacheDir, source)
	if err := os.Chmod(own.dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.Open(filepath.Join(own.dir, wholeName))
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err != nil || info.Size() != source.Size {
		return nil, errors.Join(errors.New("the copy has the wrong size"), err, file.Close())
	}
	return file, nil
}

// KeepWhole stores all of a source, and returns that with its size. One that has no identity gets its content's hash.
func KeepWhole(cacheDir string, source Source, content io.Reader) (Source, error) {
	if err := os.MkdirAll(cacheDir, 0o700); err != nil {
		return source, err
	}
	folder, err := hostfs.OpenFolder(cacheDir)
	if err != nil {
		return source, err
	}
	defer folder.Close()
	draft, err := folder.NewDraft(wholeName+".part", 0o600)
	if err != nil {
		return source, err
	}
	defer draft.Discard()
	digest := sha256.New()
	if source.Identity == "" {
		content = io.TeeReader(content, digest)
	}
	room := budget{cacheDir, DefaultSize}
	source.Size, err = sparse.Copy(func(p []byte, off int64) error {
		if room.hostIsFull() {
			return ErrNoSpace
		}
		return draft.Put(p, off)
	}, content)
	if err != nil {
		return source, err
	}
	if source.Identity == "" {
		source.Identity = fmt.Sprintf("%x", digest.Sum(nil))
	}
	own := newEntry(cacheDir, source)
	removeOtherWholes(cacheDir, own)
	if err := errors.Join(draft.Finish(source.Size), own.create()); err != nil {
		return source, err
	}
	return source, draft.Publish(filepath.Join(own.id, wholeName))
}

func removeOtherWholes(cacheDir string, own entry) {
	dirs, _ := entryDirs(cacheDir)
	for _, dir := range dirs {
		if r, _ := readRecord(dir); dir != own.dir && r.Source == own.record.Source && os.Remove(filepath.Join(dir, wholeName)) == nil {
			_ = removeEntry(dir)
		}
	}
}
