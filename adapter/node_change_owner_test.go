package adapter_test

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestAUserWithRootsRightsOwnsWhatTheyCouldHaveMade(t *testing.T) {
	cases := []struct {
		dir            string
		uid, gid, mode int
		kind           volume.Type
		want           string
	}{
		{"home", 1000, 50, 0o700, volume.Regular, "1000:100"},
		{"tmp", 0, 0, 0o1777, volume.Directory, "1000:100"},
		{"team", 5, 20, 0o770, volume.Symlink, "1000:100"},
		{"setgid", 5, 20, 0o2770, volume.FIFO, "1000:20"},
		{"etc", 0, 0, 0o755, volume.Regular, "0:0"},
		{"others", 1001, 1002, 0o700, volume.Directory, "1001:1002"},
		{"unsearchable", 5, 6, 0o776, volume.Regular, "5:6"},
		{"dev", 5, 6, 0o777, volume.CharDevice, "5:6"},
	}
	var tree volumetest.Tree
	script := ""
	for _, c := range cases {
		tree = append(tree, testimage.Dir(c.dir))
		script += fmt.Sprintf("sif %[1]s uid %[2]d\nsif %[1]s gid %[3]d\nsif %[1]s mode 0%[4]o\n", c.dir, c.uid, c.gid, 0o40000|c.mode)
	}
	path := testimage.Ext(t, 2*mib, tree)
	testenv.RunWithInput(t, script, "debugfs", "-w", path)
	s, user := serveWith(t, path, adapter.Options{Writable: true}), &adapter.Caller{RealUID: 1000, GID: 100, Groups: []volume.GID{20}}
	for _, c := range cases {
		_, _, err := s.node(c.dir).Create(user, "new", adapter.Creation{Type: c.kind, Target: map[bool]string{true: "x"}[c.kind == volume.Symlink]})
		testenv.Check(t, err)
	}
	testenv.Check(t, s.image.Close())
	owner := regexp.MustCompile(`User: +(\d+) +Group: +(\d+)`)
	for _, c := range cases {
		if got := owner.FindStringSubmatch(testenv.Run(t, "debugfs", "-R", "stat "+c.dir+"/new", path)); got[1]+":"+got[2] != c.want {
			t.Errorf("in %s: got %s, want %s", c.dir, got[0], c.want)
		}
	}
}

func TestAnACLDecidesWhatAUserCouldHaveMade(t *testing.T) {
	s, user := serveACLs(t), &adapter.Caller{RealUID: 1000, GID: 1000}
	for want, list := range map[volume.UID][]byte{
		0:    aclFor(0o777, shutsOut1000),
		1000: aclFor(0o770, acl.Entry{Tag: acl.User, Perm: acl.AllPerms, ID: 1000}),
	} {
		s.setXattr("dir", volume.XattrAccessACL, list)
		made, _, err := s.node("dir").Create(user, fmt.Sprint(want), adapter.Creation{Type: volume.Regular})
		if err != nil || made.Attr.UID != want {
			t.Errorf("the file is user %d's, %v; want %d's", made.Attr.UID, err, want)
		}
	}
}
