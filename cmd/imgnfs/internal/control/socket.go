// Package control is how the status and eject commands reach a running server: HTTP on a Unix socket
// that only the serving user, and root, can open.
package control

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

const (
	socketEnding = ".sock"
	dialTimeout  = 2 * time.Second
	// serviceFolder is root's, or that of a service whose manager has made it.
	serviceFolder = "/run/imgnfs"
	// maxSocketPath is that of the BSDs. Linux allows four bytes more.
	maxSocketPath = 103
)

// folders are where servers put their sockets, by preference.
func folders() []string {
	var list []string
	if dir := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(dir) {
		list = append(list, filepath.Join(dir, "imgnfs"))
	}
	if filepath.IsAbs(serviceFolder) {
		list = append(list, serviceFolder)
	}
	return append(list, filepath.Join(os.TempDir(), "imgnfs-"+strconv.Itoa(os.Geteuid())))
}

// Listen opens a socket at path or, if that is empty, where [Find] looks. Closing it removes it.
func Listen(path string) (net.Listener, error) {
	if path != "" {
		return listenAt(path)
	}
	var err error
	for _, dir := range folders() {
		if err = makePrivate(dir); err != nil {
			continue
		}
		removeDead(dir)
		var listener net.Listener
		if listener, err = listenAt(filepath.Join(dir, strconv.Itoa(os.Getpid())+socketEnding)); err == nil {
			return listener, nil
		}
	}
	return nil, err
}

func makePrivate(dir string) error {
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return checkOwnFolder(dir)
}

func removeDead(dir string) {
	for _, path := range socketsIn(dir) {
		if isDead(path) {
			_ = os.Remove(path)
		}
	}
}

func socketsIn(dir string) (paths []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == socketEnding {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}

// isDead tells a socket that a killed server left behind.
func isDead(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode()&fs.ModeSocket == 0 {
		return false
	}
	conn, err := net.DialTimeout("unix", path, dialTimeout)
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, errRefused)
}

func listenAt(path string) (net.Listener, error) {
	if len(path) > maxSocketPath {
		return nil, fmt.Errorf("%s: a socket's path cannot be longer than %d bytes", path, maxSocketPath)
	}
	if isDead(path) {
		_ = os.Remove(path)
	}
	if _, err := os.Lstat(path); err == nil {
		return nil, fmt.Errorf("%s: another server or file is there", path)
	}
	return listenPrivately(path)
}

// Find lists the sockets of the running servers that this user can reach.
func Find() (paths []string) {
	for _, dir := range folders() {
		// Anyone can make a folder under /tmp, and put a socket there that calls a card safe to pull.
		if dir != serviceFolder && checkOwnFolder(dir) != nil {
			continue
		}
		for _, path := range socketsIn(dir) {
			if !isDead(path) {
				paths = append(paths, path)
			}
		}
	}
	return paths
}
