package adapter

import (
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// adoptJournal returns the name of the journal that a volume had in an interrupted run, or "" unless that was
// another than it has now. The run may have reached the volume by an offset. Or LVM may have given it a new UUID
// since, as when it is removed and made again over the same contents.
func (m *Image) adoptJournal(p *Partition, options disk.JournalOptions) string {
	if !p.dirty() {
		return ""
	}
	folders := append([]string{string(m.state)}, m.otherStateFolders()...)
	fits := func(trial disk.JournalOptions) bool {
		return slices.ContainsFunc(folders, func(dir string) bool {
			fits, _ := m.hasReplayableLog(p, trial, dir)
			return fits
		})
	}
	byOffset := m.journalName(placeLogName(p.Start, m.Size-p.Start))
	for _, dir := range folders {
		for _, journal := range m.logsIn(dir) {
			isCandidate := journal == byOffset || p.LogicalVolume != nil && m.isOrphan(journal)
			if isCandidate && !slices.Contains(m.adopted, journal) && fits(renamed(options, journal)) && !fits(options) {
				m.adopted = append(m.adopted, journal)
				return journal
			}
		}
	}
	return ""
}

func renamed(options disk.JournalOptions, journal string) disk.JournalOptions {
	options.Name, options.Resizable = journal, true
	return options
}

// openAfter is [Image.openVolume] for a volume that may have adopted a journal. A writer first completes its log,
// and a reader shows it.
func (m *Image) openAfter(adopted string, p *Partition, options disk.JournalOptions) (volume.Volume, error) {
	if adopted != "" {
		v, err := m.openVolume(p, renamed(options, adopted))
		if err != nil || !options.Writable {
			return v, err
		}
		if err := v.(volume.Writable).Close(); err != nil {
			return nil, &StateError{Dir: string(m.state), Err: err, Pending: true}
		}
	}
	return m.openVolume(p, options)
}
