package xfs_test

import (
	"errors"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestACLsAreFoundByTheirHints(t *testing.T) {
	t.Parallel()
	for name := range samples {
		v := open(t, sampleImage(t, name))
		reader := v.(volume.XattrReader)
		for _, c := range []struct {
			path, name string
			entries    int
		}{
			{"leaf/moved", volume.XattrAccessACL, 6},
			{"short", volume.XattrDefaultACL, 24},
			{"short", volume.XattrAccessACL, 0},
			{"attributes", volume.XattrAccessACL, 0},
		} {
			list, err := acl.Read(reader, volumetest.Find(t, v, c.path), c.name)
			testenv.Check(t, err)
			if len(list) != c.entries || c.entries > 0 && list[2] != (acl.Entry{Tag: acl.User, Perm: 5, ID: 1001}) {
				t.Errorf("%s: %s of %s is %v", name, c.name, c.path, list)
			}
		}
		if hints := volumetest.Find(t, v, "hello.txt").Xattrs; hints != 0 {
			t.Errorf("%s: a plain file has the hints %b", name, hints)
		}
		for attribute, want := range map[string]error{
			"trusted.SGI_ACL_FILE": volume.ErrNoXattr, "user.absent": volume.ErrNoXattr, "other.name": volume.ErrUnsupported,
		} {
			if _, err := reader.Xattr(volumetest.Find(t, v, "leaf/moved").Ref, attribute); !errors.Is(err, want) {
				t.Errorf("%s: %s gives %v, want %v", name, attribute, err, want)
			}
		}
	}
}
