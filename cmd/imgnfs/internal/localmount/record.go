package localmount

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/control"
)

const (
	recordVersion = 1
	recordEnding  = ".json"
	socketEnding  = ".socket"
	logEnding     = ".log"
	dialTimeout   = 2 * time.Second
)

// record describes a run of mount, for as long as that lasts or its mount is left.
type record struct {
	Version int       `json:"version"`
	Started time.Time `json:"started"`
	Folder  string    `json:"folder"`
	Device  device    `json:"device"`
	Image   string    `json:"image"`
	Replay  string    `json:"replay"`

	// stem is the path of the run's files, less their endings.
	stem string
}

// recordFolders are by preference. The first do not depend on the environment, which cron and sudo change.
func recordFolders(uid int) (folders []string) {
	parents := []string{"/tmp", os.Getenv("XDG_RUNTIME_DIR"), os.TempDir()}
	if uid == 0 {
		parents = slices.Insert(parents, 0, "/var/run")
	}
	for _, parent := range parents {
		if folder := filepath.Join(parent, "imgnfs-mounts-"+strconv.Itoa(uid)); filepath.IsAbs(folder) && !slices.Contains(folders, folder) {
			folders = append(folders, folder)
		}
	}
	return folders
}

// listen gives the record a place, and a socket there.
func (r *record) listen() (listener net.Listener, err error) {
	for _, folder := range recordFolders(os.Geteuid()) {
		if err = os.Mkdir(folder, 0o700); !isPrivateFolder(folder, os.Geteuid()) {
			continue
		}
		r.stem = filepath.Join(folder, strings.ToLower(rand.Text()[:10]))
		if listener, err = control.Listen(r.stem + socketEnding); err == nil {
			return listener, nil
		}
	}
	return nil, fmt.Errorf("there is no place for the socket of 'imgnfs unmount': %w; set TMPDIR to a folder of your own", err)
}

func (r *record) save() error {
	text, err := json.Marshal(r)
	if err == nil {
		err = os.WriteFile(r.stem+recordEnding, text, 0o600)
	}
	if err != nil {
		return fmt.Errorf("recording the mount: %w; make room there", err)
	}
	return nil
}

// remove keeps a log that has something to tell.
func (r *record) remove() {
	_ = os.Remove(r.stem + recordEnding)
	_ = os.Remove(r.stem + socketEnding)
	if log, err := os.Stat(r.stem + logEnding); err == nil && log.Size() == 0 {
		_ = os.Remove(r.stem + logEnding)
	}
}

func (r *record) dial() (net.Conn, error) {
	return net.DialTimeout("unix", r.stem+socketEnding, dialTimeout)
}

func (r *record) isAlive() bool {
	conn, err := r.dial()
	if err == nil {
		_ = conn.Close()
	}
	return !errors.Is(err, syscall.ECONNREFUSED)
}

// readRecords returns a user's records, the newest first.
func readRecords(uid int) (records []record) {
	for _, folder := range recordFolders(uid) {
		if !isPrivateFolder(folder, uid) {
			continue
		}
		files, _ := os.ReadDir(folder)
		for _, file := range files {
			stem, ok := strings.CutSuffix(filepath.Join(folder, file.Name()), recordEnding)
			if !ok || !file.Type().IsRegular() {
				continue
			}
			r := record{stem: stem}
			if text, err := os.ReadFile(stem + recordEnding); err == nil && json.Unmarshal(text, &r) == nil && r.Version == recordVersion {
				records = append(records, r)
			}
		}
	}
	slices.SortFunc(records, func(a, b record) int { return b.Started.Compare(a.Started) })
	return records
}

// findRun returns the last run that mounted on a folder. The entry is zero if nothing is mounted there now.
// Otherwise the device decides, since the folder may have moved.
func findRun(folder string, mounted entry) (record, bool) {
	owner := os.Geteuid()
	if mounted.isOurs() {
		owner = mounted.owner
	}
	for _, r := range readRecords(owner) {
		isHere := isSamePath(r.Folder, folder)
		if mounted.isOurs() && r.Device == mounted.device && (isHere || r.isAlive()) || !mounted.isOurs() && isHere {
			return r, true
		}
	}
	return record{}, false
}

// removeDeadRecords clears up after killed runs whose mounts are gone.
func removeDeadRecords(mounts table) {
	for _, r := range readRecords(os.Geteuid()) {
		if _, isLeft := mounts.at(r.Folder); !isLeft && !r.isAlive() {
			r.remove()
		}
	}
}
