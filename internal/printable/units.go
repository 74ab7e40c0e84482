package printable

import (
	"fmt"
	"regexp"
	"strings"
)

// Size spells a number of bytes in binary units.
func Size(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	value, units := float64(bytes)/1024, "KMGTPE"
	for value >= 1024 {
		value, units = value/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", value, units[0])
}

var shellSafe = regexp.MustCompile(`^[\w./:@%+=,-]+$`)

// Word quotes one word of a POSIX shell's command, if it needs that.
func Word(word string) string {
	if shellSafe.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
