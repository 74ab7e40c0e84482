package regen

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/filelock"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/internal/hostpath"
)

const lockSuffix = ".lock"

// ErrChanged reports a file that was put in the place of the one that an [Editor] read.
var ErrChanged = errors.New("another program has replaced it meanwhile")

// Read returns a file's text, and refuses what cannot be a regeneration file without reading it.
func Read(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > maxFileSize {
		return nil, ErrNotFog
	}
	return os.ReadFile(path)
}

// Owner identifies a process that has a file's lock, or had it when it died.
type Owner struct {
	Host string `json:"host"`
	// Path is the regeneration file's.
	Path string `json:"path"`
	// Token is in the lock file. It stays the same until a run ends well.
	Token string `json:"token"`
}

// Editor is the only writer of a regeneration file.
type Editor struct {
	Owner
	// Text is the file as it was last read or saved. It is nil if there is none.
	Text []byte
	// Inherited means that the token is that of an earlier run, which did not end well.
	Inherited bool
	lock      *os.File
}

// Edit locks a file that need not exist. It fails with [disk.ErrBusy].
func Edit(path string) (_ *Editor, err error) {
	e := new(Editor)
	if e.Path, err = resolve(path); err != nil {
		return nil, err
	}
	e.Host, _ = os.Hostname()
	if err := e.takeLock(); err != nil {
		return nil, err
	}
	if e.Text, err = Read(e.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		e.Close(!e.Inherited)
		return nil, err
	}
	return e, nil
}

// resolve follows links, so that the file is replaced and not a link to it.
func resolve(path string) (string, error) {
	path, err := hostpath.Abs(path)
	if err != nil {
		return "", err
	}
	if _, err := os.Lstat(path); err == nil {
		return filepath.EvalSymlinks(path)
	}
	dir, err := filepath.EvalSymlinks(filepath.Dir(path))
	return filepath.Join(dir, filepath.Base(path)), err
}

const tokenSize = 26

func (e *Editor) takeLock() (err error) {
	name := e.Path + lockSuffix
	for {
		if info, err := os.Lstat(name); err == nil && (!info.Mode().IsRegular() || info.Size() > tokenSize) {
			return fmt.Errorf("%s is in the way of its lock; move that", name)
		}
		if e.lock, err = os.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o600); err != nil {
			return err
		}
		if err := filelock.Lock(e.lock, filelock.Exclusive); err != nil {
			return errors.Join(err, e.lock.Close())
		}
		locked, err := e.lock.Stat()
		if err != nil {
			return errors.Join(err, e.lock.Close())
		}
		// Its last holder may have removed it.
		if named, err := os.Stat(name); err == nil && os.SameFile(locked, named) {
			break
		}
		_ = e.lock.Close()
	}
	e.Token = readToken(e.lock)
	if e.Inherited = len(e.Token) == tokenSize; !e.Inherited {
		e.Token = rand.Text()[:tokenSize]
		if _, err = e.lock.WriteAt([]byte(e.Token), 0); err == nil {
			err = e.lock.Sync()
		}
	}
	if err != nil {
		_ = e.lock.Close()
	}
	return err
}

func readToken(lock *os.File) string {
	token, _ := io.ReadAll(io.LimitReader(lock, tokenSize))
	return strings.Trim(string(token), "\x00")
}

// KnowsDead reports whether an earlier run is certain to have ended, since its lock is on this host and it does not hold it.
func (e *Editor) KnowsDead(other Owner) bool {
	if other.Host != e.Host || other.Path == e.Path {
		return other == e.Owner
	}
	if info, err := os.Lstat(other.Path + lockSuffix); err != nil || !info.Mode().IsRegular() {
		return false
	}
	lock, err := os.Open(other.Path + lockSuffix)
	if err != nil {
		return false
	}
	defer lock.Close()
	return filelock.Try(lock, filelock.Exclusive) == nil && readToken(lock) == other.Token
}

// Save replaces the file atomically and durably. It never replaces a file that it has not read.
func (e *Editor) Save(f *File) error {
	text := f.Bytes()
	if _, _, err := Parse(text); err != nil || len(text) > maxFileSize {
		return errors.New("the file is left as it was, since it would be too large or could not be read again")
	}
	dir, name := filepath.Split(e.Path)
	folder, err := hostfs.OpenFolder(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	draft, err := folder.NewDraft("imgnfs-"+hostfs.Digest(name)+".part", 0o600)
	if err != nil {
		return err
	}
	defer draft.Discard()
	// A put under sudo, as of a card, must not take the file from its owner. Nobody else can do this, or needs to.
	if info, err := os.Stat(e.Path); err == nil && os.Geteuid() == 0 {
		was := hostfs.DetailsOf(info)
		_ = draft.Chown(int(was.UID), int(was.GID))
	}
	if err := errors.Join(draft.Put(text, 0), draft.Finish(int64(len(text)))); err != nil {
		return err
	}
	// Unlike a rename, a link cannot replace a file that has appeared meanwhile.
	if draft.Link(name) != nil {
		switch now, err := Read(e.Path); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return err
		case e.Text == nil || !bytes.Equal(now, e.Text):
			return ErrChanged
		}
		if err := draft.Publish(name); err != nil {
			return err
		}
	}
	draft.Discard()
	e.Text = text
	return disk.HostFolder(dir).Flush()
}

// Close unlocks the file. Unless the run was tidy, the lock file stays, so that the next run knows what this one left in the stores.
func (e *Editor) Close(tidy bool) {
	if tidy {
		_ = os.Remove(e.lock.Name())
	}
	_ = e.lock.Close()
}
