package disk

import (
	"cmp"
	"slices"
)

// A folder keeps this many tables of stopped volumes, and logs that nobody has come back for.
const (
	maxTables     = 512
	maxOrphanLogs = 64
)

// prune removes the oldest files past those bounds. Whatever fails is left for the next time.
func (j *Journal) prune() {
	files, _ := j.list()
	var logs, tables listing
	for _, name := range files {
		switch {
		case name.with("") == j.stateName(""):
		case name.suffix == asideSuffix, name.suffix == logSuffix && j.options.Removable:
			logs = append(logs, name)
		case files.has(name, logSuffix):
		case name.suffix == tableSuffix, name.suffix == draftSuffix:
			tables = append(tables, name)
		}
	}
	for _, name := range j.oldest(logs, maxOrphanLogs) {
		j.options.Logger.Warn("removed the oldest log that was never replayed", "log", name.String())
		if j.options.Removable {
			// Without the log, it describes no state that the card could be in.
			_ = j.options.State.Remove(name.with(tableSuffix).String())
		}
		_ = j.options.State.Remove(name.String())
	}
	for _, name := range j.oldest(tables, maxTables) {
		_ = j.options.State.Remove(name.String())
	}
}

// oldest returns all but the newest files, and none that is in use.
func (j *Journal) oldest(files listing, keep int) listing {
	if len(files) <= keep {
		return nil
	}
	written := map[stateName]timestamp{}
	files = slices.DeleteFunc(files, func(name stateName) bool {
		start, err := j.readStart(name.String())
		written[name] = writtenAt(start)
		return err != nil
	})
	slices.SortFunc(files, func(a, b stateName) int { return cmp.Compare(written[a], written[b]) })
	return files[:max(0, len(files)-keep)]
}
