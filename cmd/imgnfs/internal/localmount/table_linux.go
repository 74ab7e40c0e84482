package localmount

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Columns of /proc/PID/mountinfo; see proc(5). The last three follow a lone hyphen.
const (
	idColumn     = 0
	deviceColumn = 2
	folderColumn = 4
)

var octalEscape = regexp.MustCompile(`\\[0-3][0-7]{2}`)

func readTable() (table, error) {
	text, err := os.ReadFile("/proc/self/mountinfo")
	if err != nil {
		return nil, fmt.Errorf("reading the table of mounts: %w; mount /proc", err)
	}
	return parseMountInfo(string(text)), nil
}

func parseMountInfo(text string) (t table) {
	for line := range strings.Lines(text) {
		columns := strings.Split(strings.TrimSuffix(line, "\n"), " ")
		hyphen := slices.Index(columns, "-")
		if hyphen <= folderColumn || len(columns) < hyphen+4 {
			continue
		}
		e := entry{
			id: columns[idColumn], device: device(columns[deviceColumn]), folder: unescape(columns[folderColumn]),
			fsType: columns[hyphen+1], source: unescape(columns[hyphen+2]),
		}
		for option := range strings.SplitSeq(columns[hyphen+3], ",") {
			switch name, value, _ := strings.Cut(option, "="); name {
			case "user_id":
				e.owner, _ = strconv.Atoi(value)
			case "port":
				port, _ := strconv.ParseUint(value, 10, 16)
				e.port = uint16(port)
			}
		}
		t = append(t, e)
	}
	return t
}

func unescape(column string) string {
	return octalEscape.ReplaceAllStringFunc(column, func(escape string) string {
		value, _ := strconv.ParseUint(escape[1:], 8, 8)
		return string([]byte{byte(value)})
	})
}
