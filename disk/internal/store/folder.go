package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/disk/internal/writeback"
	"github.com/imgnfs/imgnfs/internal/hostfs"
)

const (
	draftPrefix = ".put-"
	// draftLifetime is the age at which a draft must be of a process that was killed.
	draftLifetime = 24 * time.Hour
)

// folder is a store in the host's file system, with a file for each object. Put makes it if need be.
// Its modes follow the umask, since one user may put what another serves.
type folder string

func (f folder) path(ctx context.Context, name string) (string, error) {
	if err := checkName(name); err != nil {
		return "", err
	}
	local, err := filepath.Localize(name)
	if err != nil {
		return "", fmt.Errorf("%q: %w", name, err)
	}
	return filepath.Join(string(f), local), ctx.Err()
}

func hostFailure(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w: %w", ErrNotFound, err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w: %w", ErrDenied, err)
	case hostfs.IsFull(err):
		return fmt.Errorf("%w: %w", ErrFull, err)
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

func (f folder) Get(ctx context.Context, name string, part Range) (_ *Object, err error) {
	at := string(f)
	if name != "" {
		if at, err = f.path(ctx, name); err != nil {
			return nil, err
		}
	}
	// Opening a FIFO would wait for ever, and a link may lead out of the store.
	if info, err := os.Lstat(at); err == nil && !info.Mode().IsRegular() {
		return nil, failure(ErrNotFound, "%s is not a plain file", at)
	}
	file, err := os.Open(at)
	if err != nil {
		return nil, hostFailure(err)
	}
	defer func() {
		if err != nil {
			_ = file.Close()
		}
	}()
	info, err := file.Stat()
	if err == nil {
		_, err = file.Seek(part.Offset, io.SeekStart)
	}
	if err != nil {
		return nil, hostFailure(err)
	}
	version := Version{Size: info.Size(), Modified: info.ModTime()}
	if part.Of != nil {
		if err := part.Of.Admits(version); err != nil {
			return nil, err
		}
	}
	return &Object{ReadCloser: &exactBody{file, part.within(version.Size)}, Version: version}, nil
}

func (f folder) Put(ctx context.Context, name string, data []byte) error {
	at, err := f.path(ctx, name)
	if err != nil {
		return err
	}
	return hostFailure(replaceDurably(at, data))
}

func replaceDurably(at string, data []byte) error {
	dir := filepath.Dir(at)
	if err := makeDurably(dir); err != nil {
		return err
	}
	draft, err := os.OpenFile(filepath.Join(dir, draftPrefix+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if _, err = draft.Write(data); err == nil {
		err = draft.Sync()
	}
	if err = errors.Join(err, draft.Close()); err == nil {
		err = os.Rename(draft.Name(), at)
	}
	if err != nil {
		_ = os.Remove(draft.Name())
		return err
	}
	return writeback.FlushFolder(dir)
}

func makeDurably(dir string) error {
	parent := filepath.Dir(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDurably(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o777); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return writeback.FlushFolder(parent)
}

func (f folder) List(ctx context.Context, prefix string, visit func(Entry) error) error {
	return fs.WalkDir(os.DirFS(string(f)), path.Dir(prefix), func(name string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, fs.ErrNotExist):
			return nil
		case err != nil:
			return hostFailure(err)
		case strings.HasPrefix(entry.Name(), draftPrefix):
			if time.Since(info.ModTime()) > draftLifetime {
				_ = os.Remove(filepath.Join(string(f), name))
			}
		case info.Mode().IsRegular() && strings.HasPrefix(name, prefix):
			return visit(Entry{name, info.Size(), info.ModTime()})
		}
		return nil
	})
}

func (f folder) Delete(ctx context.Context, name string) error {
	at, err := f.path(ctx, name)
	if err != nil {
		return err
	}
	if err := os.Remove(at); !errors.Is(err, fs.ErrNotExist) {
		return hostFailure(err)
	}
	return nil
}
