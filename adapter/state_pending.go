package adapter

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/adapter/internal/statedir"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/hostfs"
	"github.com/imgnfs/imgnfs/internal/statefile"
	"github.com/imgnfs/imgnfs/volume"
)

// otherStateFolders lists where a run with another [Options.StateDir] may have left a log.
func (m *Image) otherStateFolders() []string {
	folders := m.registeredFolders()
	if dir, err := m.stateFolderUnder(""); err == nil {
		folders = append(folders, dir)
	}
	if own, err := m.stateFolder(); err == nil {
		folders = slices.DeleteFunc(folders, func(dir string) bool { return dir == own || isOneOf(dir, []string{own}) })
	}
	return folders
}

// registeredFolders are all named alike, whatever they are under.
func (m *Image) registeredFolders() []string {
	example, err := m.stateFolderUnder(".")
	if err != nil {
		return nil
	}
	return statedir.Registered(filepath.Base(example) + ".")
}

// listsLog reports whether a folder has a log whose name starts in some way.
func listsLog(dir, prefix string) (bool, error) {
	names, err := disk.HostFolder(dir).List()
	return slices.ContainsFunc(names, func(name string) bool {
		return strings.HasPrefix(name, prefix) && statefile.IsLog(name)
	}), err
}

// holdsLog is for an image whose journals are not open. All devices share a folder, so a log there may be
// another card's.
func (m *Image) holdsLog(dir string) bool {
	return slices.ContainsFunc(m.logsIn(dir), func(journal string) bool {
		// Without any logical volume, the log's may only be hidden, by want of an offset or a choice.
		if m.isOrphan(journal) && len(m.logical) > 0 {
			return slices.ContainsFunc(m.Partitions, func(p Partition) bool { return p.LogicalVolume != nil && p.dirty() })
		}
		return !m.source.isDevice || slices.ContainsFunc(m.Partitions, Partition.dirty)
	})
}

// stateFolderError explains why the image's own folder cannot be written.
func (m *Image) stateFolderError(dir string, cause error) error {
	_, err := disk.HostFolder(dir).List()
	hidden := errors.Is(err, fs.ErrPermission) && slices.ContainsFunc(m.Partitions, Partition.dirty)
	return &StateError{Dir: dir, Err: cause, Pending: hidden || m.holdsLog(dir)}
}

func pendingRemedy(cause error) string {
	switch _, isNewer := errors.AsType[*disk.VersionError](cause); {
	case hostfs.IsFull(cause):
		return "make room on the host"
	case errors.Is(cause, fs.ErrPermission):
		return "become the user who owns it"
	case isNewer:
		return "install that release"
	}
	return "put that right"
}

// hasReplayableLog reports whether a folder has a log that would be replayed onto a partition.
func (m *Image) hasReplayableLog(p *Partition, options disk.JournalOptions, dir string) (bool, error) {
	if listed, err := listsLog(dir, options.Name+"-"); errors.Is(err, fs.ErrPermission) {
		p.UnreadableStateDir = dir
	} else if listed {
		options.State, options.Writable, options.Logger = disk.HostFolder(dir), false, slog.New(slog.DiscardHandler)
		journal, err := disk.OpenJournal(m.region(p.Partition), options)
		if err != nil {
			return false, err
		}
		return journal.Interrupted(), journal.Close()
	}
	return false, nil
}

// findLogElsewhere returns the folder of another run that has the partition's log, or "".
func (m *Image) findLogElsewhere(p *Partition, options disk.JournalOptions) (string, error) {
	for _, dir := range m.otherStateFolders() {
		switch fits, err := m.hasReplayableLog(p, options, dir); {
		case errors.Is(err, fs.ErrPermission):
			p.UnreadableStateDir = dir
		case err != nil:
			return "", &StateError{Dir: dir, Err: err, Pending: true}
		case fits:
			// The folder may have been copied.
			if own, _ := m.hasReplayableLog(p, options, string(m.state)); own {
				return "", nil
			}
			return dir, nil
		}
	}
	return "", nil
}

// openVolume opens a partition through its journal. A writer first completes any log that a run with another
// state folder left, and a reader shows it.
func (m *Image) openVolume(p *Partition, options disk.JournalOptions) (volume.Volume, error) {
	dir, err := m.findLogElsewhere(p, options)
	if err != nil {
		return nil, err
	}
	if dir == "" {
		return m.openIn(string(m.state), p, options)
	}
	options.Logger.Info("an interrupted run left its log in another state folder", "folder", dir)
	v, err := m.openIn(dir, p, options)
	if err != nil || !options.Writable {
		return v, err
	}
	if err := v.(volume.Writable).Close(); err != nil {
		return nil, &StateError{Dir: dir, Err: err, Pending: true}
	}
	m.cleanUpStateFolder(dir)
	return m.openIn(string(m.state), p, options)
}

func (m *Image) openIn(dir string, p *Partition, options disk.JournalOptions) (volume.Volume, error) {
	options.State = disk.HostFolder(dir)
	journal, err := disk.OpenJournal(m.region(p.Partition), options)
	if err != nil {
		pending, _ := listsLog(dir, options.Name+"-")
		return nil, &StateError{Dir: dir, Err: err, Pending: pending}
	}
	p.region = journal.Region()
	v, err := p.format.openWritable(journal, m.options, volume.WriteOptions{Force: m.options.Force, Logger: options.Logger})
	if err == nil {
		return v, nil
	}
	if failure := journal.Err(); journal.Interrupted() && failure != nil && !errors.Is(failure, fs.ErrClosed) {
		err = &StateError{Dir: dir, Err: failure, Pending: true}
	}
	_ = journal.Close()
	return nil, err
}

// cleanUpStateFolder clears away what a writer no longer needs.
func (m *Image) cleanUpStateFolder(dir string) {
	if m.source.isDevice {
		return // Other readers may be using it.
	}
	if listed, err := listsLog(dir, ""); err == nil && !listed {
		statedir.Unregister(dir)
	}
	// It goes only if it is empty.
	if os.Remove(dir) != nil && m.options.StateDir == "" {
		statedir.HandOver(dir, m.source.path)
	}
}
