package localmount

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/imgnfs/imgnfs/internal/printable"
)

// Reservation is a folder that is fit to be mounted on, and that no other run of ours is about to take.
type Reservation struct {
	// Folder is absolute, and free of links.
	Folder string
	route  Route
	lock   *os.File
}

// Reserve checks the folder and the route. The caller closes the result.
func Reserve(name string, route Route) (*Reservation, error) {
	mounts, err := readTable()
	if err != nil {
		return nil, err
	}
	folder, err := resolve(name, mounts)
	if err != nil {
		return nil, explainFolder(name, err)
	}
	if taken, ok := mounts.at(folder); ok && taken.isOurs() {
		return nil, explainTaken(name, taken)
	} else if ok {
		return nil, fmt.Errorf("%s is already mounted, from %s (%s); unmount that, or choose another folder", name, taken.source, taken.fsType)
	}
	r := &Reservation{Folder: folder, route: route}
	if err = checkEmpty(name); err == nil {
		err = route.check()
	}
	if err != nil {
		return nil, err
	}
	if r.lock, err = os.Open(folder); err != nil {
		return nil, explainFolder(name, err)
	}
	if isLockedByAnother(r.lock) {
		return nil, errors.Join(fmt.Errorf("another run is about to mount on %s; choose another folder", name), r.Close())
	}
	return r, nil
}

// Close ends the reservation, and leaves a mount as it is.
func (r *Reservation) Close() error { return r.lock.Close() }

// Covers reports whether a mount would hide a path, which need not exist.
func (r *Reservation) Covers(path string) bool {
	for path, _ = filepath.Abs(path); path != filepath.Dir(path); path = filepath.Dir(path) {
		if resolved, err := filepath.EvalSymlinks(path); err == nil && resolved == r.Folder {
			return true
		}
	}
	return false
}

// resolve spells a folder as the mount table does. It does not look at a mount's top, which may not answer.
func resolve(name string, mounts table) (string, error) {
	const maxLinks = 40
	if name == "" {
		return "", fs.ErrNotExist
	}
	dir := ""
	if !filepath.IsAbs(name) {
		var err error
		if dir, err = syscall.Getwd(); err != nil {
			return "", err
		}
	}
	for range maxLinks {
		if !filepath.IsAbs(name) {
			name = dir + "/" + name
		}
		above, base := filepath.Split(strings.TrimRight(name, "/"))
		var err error
		if dir, err = filepath.EvalSymlinks(above + "/"); err != nil {
			return "", err
		}
		folder := filepath.Join(dir, base)
		if _, ok := mounts.at(folder); ok {
			return folder, nil
		}
		if name, err = os.Readlink(folder); errors.Is(err, syscall.EINVAL) {
			return folder, nil
		} else if err != nil {
			return "", err
		}
	}
	return "", syscall.ELOOP
}

func checkEmpty(folder string) error {
	// With the dot, a FIFO fails at once.
	dir, err := os.Open(folder + "/.")
	if err != nil {
		return explainFolder(folder, err)
	}
	defer dir.Close()
	names, err := dir.Readdirnames(1)
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return explainFolder(folder, err)
	}
	return fmt.Errorf("%s is not empty, and a mount would hide %q; empty it, or choose another folder", folder, names[0])
}

func explainFolder(name string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the folder %s does not exist; make it with mkdir -p %s", name, printable.Word(name))
	case errors.Is(err, syscall.ENOTDIR):
		return fmt.Errorf("%s is not a folder; give an empty folder to mount on, after the image", name)
	}
	return fmt.Errorf("%s: %w; choose a folder of your own", name, withoutPath(err))
}

func explainTaken(name string, taken entry) error {
	unmount := "imgnfs unmount " + printable.Word(name)
	switch run, ok := findRun(taken.folder, taken); {
	case ok && run.isAlive():
		return fmt.Errorf("%s is already mounted, from %s; choose another folder, or end that with: %s", name, run.Image, unmount)
	case ok || isDead(taken):
		return fmt.Errorf("%s has a mount that a killed run left; clear it with: %s", name, unmount)
	}
	return fmt.Errorf("%s is already mounted by imgnfs; choose another folder, or end that with: %s", name, unmount)
}
