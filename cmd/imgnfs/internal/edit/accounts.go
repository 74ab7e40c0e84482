package edit

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	passwdFile = "/etc/passwd"
	groupFile  = "/etc/group"
	// maxAccountsSize bounds what is read of each.
	maxAccountsSize = 16 << 20

	// Columns of passwd(5) and group(5).
	idColumn         = 2
	loginGroupColumn = 3
)

// accounts are the users and groups of the system in an image. The host's have nothing to do with them.
type accounts struct{ root *adapter.Filesystem }

// accountsFor prefers a volume's own. One that has none, such as /home, belongs to the image's only system.
func (e *Editor) accountsFor(export *adapter.Export) accounts {
	own := accounts{export.Filesystem()}
	if _, err := own.root.Stat(passwdFile); err == nil {
		return own
	}
	var systems []accounts
	if top, err := e.stat("/"); err == nil && top.Export().IsFolder() {
		partitions, _ := e.tree.ReadDir("/")
		for _, partition := range partitions {
			if passwd, err := e.stat("/" + partition.Name() + passwdFile); err == nil {
				systems = append(systems, accounts{passwd.Export().Filesystem()})
			}
		}
	}
	if len(systems) == 1 {
		return systems[0]
	}
	return own
}

func (a accounts) resolve(owner string) (s volume.Settings, err error) {
	user, group, hasColon := strings.Cut(owner, ":")
	if user != "" {
		uid, err := a.id(passwdFile, "user", user)
		if err != nil {
			return s, err
		}
		s.UID = new(volume.UID(uid))
	}
	var gid uint32
	switch {
	case group != "":
		gid, err = a.id(groupFile, "group", group)
	case hasColon && user != "":
		var ok bool
		if gid, ok = a.lookUp(passwdFile, user, loginGroupColumn); !ok {
			err = fmt.Errorf("the image's %s has no login group for %q; give the group after the colon", passwdFile, user)
		}
	default:
		return s, nil
	}
	s.GID = new(volume.GID(gid))
	return s, err
}

// id takes a name before a number, as POSIX asks. A plus sign marks a number.
func (a accounts) id(file, kind, name string) (uint32, error) {
	if id, ok := a.lookUp(file, name, idColumn); ok {
		return id, nil
	}
	if id, ok := parseID(strings.TrimPrefix(name, "+")); ok {
		return id, nil
	}
	return 0, fmt.Errorf("the image's %s has no %s %q; give a number, such as 1000", file, kind, name)
}

// lookUp knows root even in an image with no accounts.
func (a accounts) lookUp(file, name string, column int) (uint32, bool) {
	opened, err := a.root.Open(file)
	if err != nil {
		return 0, name == "root"
	}
	defer opened.Close()
	lines := bufio.NewScanner(io.LimitReader(opened, maxAccountsSize))
	lines.Buffer(nil, maxAccountsSize)
	for lines.Scan() {
		if columns := strings.Split(lines.Text(), ":"); columns[0] == name && len(columns) > column {
			return parseID(columns[column])
		}
	}
	return 0, false
}

// parseID refuses -1, which means no id.
func parseID(text string) (uint32, bool) {
	id, err := strconv.ParseUint(text, 10, 32)
	return uint32(id), err == nil && id != math.MaxUint32
}
