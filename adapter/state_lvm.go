package adapter

import (
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/statefile"
)

// A logical volume's log counts from the volume's own start, and is named for its UUID. So it stays good
// when LVM moves, renames or resizes the volume before the log is completed. The group's UUID is in the name too,
// since vgimportclone changes only that.

const logicalLogPrefix = "lv."

func logicalLogName(p Partition) string {
	return logicalLogPrefix + strings.ReplaceAll(p.LogicalVolume.GroupUUID+p.LogicalVolume.UUID, "-", "")
}

// logsIn lists the names of the journals that have a log in a folder.
func (m *Image) logsIn(dir string) (journals []string) {
	files, _ := disk.HostFolder(dir).List()
	for _, file := range files {
		if dash := strings.LastIndexByte(file, '-'); dash > 0 && strings.HasPrefix(file, m.source.logPrefix) && statefile.IsLog(file) {
			journals = append(journals, file[:dash])
		}
	}
	return journals
}

// isOrphan reports whether a journal is that of a logical volume which the disk no longer has. Its log is kept,
// since vgcfgrestore may bring the volume back.
func (m *Image) isOrphan(journal string) bool {
	name, _, _ := strings.Cut(strings.TrimPrefix(journal, m.source.logPrefix), "@")
	return strings.HasPrefix(name, logicalLogPrefix) &&
		!slices.ContainsFunc(m.Partitions, func(p Partition) bool { return p.LogicalVolume != nil && logicalLogName(p) == name })
}
