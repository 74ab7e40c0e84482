// Package statefile names the kinds of file that a journal keeps in its state folder.
package statefile

import "strings"

// Suffix follows the last dot of a file's name, and tells its kind.
type Suffix string

// The kinds that matter outside the journal.
const (
	// Log is a redo log, which the next writer replays.
	Log Suffix = "log"
	// Aside is a log that must not be replayed, and is kept for the user.
	Aside Suffix = "aside"
)

// IsLog reports whether a file is a [Log].
func IsLog(name string) bool { return strings.HasSuffix(name, "."+string(Log)) }

// SetAside returns the name under which a [Log] is an [Aside].
func SetAside(log string) string { return strings.TrimSuffix(log, string(Log)) + string(Aside) }
