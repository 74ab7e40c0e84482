package adapter

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/imgnfs/imgnfs/adapter/internal/statedir"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/hostpath"
	"github.com/imgnfs/imgnfs/volume"
)

// StateError reports that an image's logs have nowhere to go, or cannot be used.
type StateError struct {
	Dir string
	Err error
	// Pending means that Dir has, or may have, the log of an interrupted run. Another folder is no remedy.
	Pending bool
}

func (e *StateError) Error() string {
	if e.Pending {
		return fmt.Sprintf("the log of an interrupted run, in %s, cannot be completed: %v; "+
			"keep the log, which holds saved changes, %s, and open the image for writing again", e.Dir, e.Err, pendingRemedy(e.Err))
	}
	return fmt.Sprintf("its log in %s: %v", e.Dir, e.Err)
}

func (e *StateError) Unwrap() error { return e.Err }

func (m *Image) stateFolder() (string, error) { return m.stateFolderUnder(m.options.StateDir) }

// stateFolderUnder gives all devices one folder, because a card may come back under another name.
func (m *Image) stateFolderUnder(dir string) (string, error) {
	if m.source.isDevice {
		var err error
		if dir == "" {
			dir, err = DefaultStateDir()
		}
		return filepath.Join(dir, "devices"), err
	}
	path, err := hostpath.Abs(m.source.path)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if dir == "" {
		return path + ".imgnfs", err
	}
	digest := sha256.Sum256([]byte(path))
	return filepath.Join(dir, fmt.Sprintf("%.64s-%x", filepath.Base(path), digest[:8])), err
}

// DefaultStateDir is this user's folder for what cannot be kept beside an image.
func DefaultStateDir() (string, error) { return statedir.Default() }

// checkUsable finds out now what a client would otherwise be the first to learn.
func checkUsable(state disk.StateFolder) error {
	name := "probe-" + rand.Text()
	file, err := state.Create(name)
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), state.Remove(name))
}

// openJournals opens each volume again, now through its journal. That waits for the survey, whose
// wrong guesses must not set a log aside.
func (m *Image) openJournals() error {
	dir, err := m.stateFolder()
	if m.state = disk.HostFolder(dir); err == nil && m.options.Writable {
		err = checkUsable(m.state)
	}
	if err != nil && m.options.Writable {
		return m.stateFolderError(dir, err)
	} else if err != nil {
		return nil //nolint:nilerr // With no home folder there is no log to read.
	}
	if m.options.Writable && m.options.StateDir != "" {
		if err := statedir.Register(dir); err != nil {
			m.options.Logger.Debug("after a crash, only the same state folder will lead to the log", "cause", err)
		}
	}
	for i := range m.Partitions {
		if p := &m.Partitions[i]; p.format.isWritable() {
			m.openJournal(p)
		}
	}
	return nil
}

func placeLogName(start, size int64) string { return fmt.Sprintf("%d+%d", start, size) }

// journalName adds to a volume's name what tells its overlay or its card from others.
func (m *Image) journalName(name string) string {
	if serial := m.serial(); serial != "" {
		name += "@" + serial
	}
	return m.source.logPrefix + name
}

func (m *Image) openJournal(p *Partition) {
	logger, name := m.options.Logger.With("image", m.source.path, "partition", p.Number), p.Folder()
	if p.LogicalVolume != nil {
		logger, name = m.options.Logger.With("image", m.source.path, "logical_volume", name), logicalLogName(*p)
	} else if m.source.isDevice || m.Offset != 0 {
		name = placeLogName(p.Start, p.Size)
	}
	restrictions := m.restrictionsOf(*p)
	options := disk.JournalOptions{
		Name: m.journalName(name), Writable: m.options.Writable && len(restrictions) == 0, Logger: logger,
		Removable: m.source.isDevice, Reader: m.options.reader + "@" + m.serial(), Resizable: p.LogicalVolume != nil,
	}
	adopted := m.adoptJournal(p, options)
	v, err := m.openAfter(adopted, p, options)
	if state, ok := errors.AsType[*StateError](err); ok && options.Writable && state.Dir != string(m.state) {
		// Whoever chose another folder to get at the files gets them, whole.
		options.Writable, restrictions = false, []volume.Condition{{Kind: volume.Failed, Detail: state.Error()}}
		v, err = m.openAfter(adopted, p, options)
	}
	switch {
	case errors.Is(err, fs.ErrPermission) && !m.options.Writable:
		p.UnreadableStateDir = string(m.state)
	case err != nil:
		p.Volume, p.Err = nil, err
	case len(restrictions) > 0:
		p.Volume, p.Err = &restricted{v.(volume.Writable), restrictions}, nil
	default:
		p.Volume, p.Err = v, nil
	}
}
