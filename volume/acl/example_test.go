package acl_test

import (
	"fmt"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// A directory's default ACL gives user 1000 every permission. A file that is created in it with mode 0640
// inherits the entry, but under a mask that lets the user only read.
func Example() {
	defaults := acl.List{
		{Tag: acl.UserObj, Perm: acl.AllPerms},
		{Tag: acl.User, Perm: acl.AllPerms, ID: 1000},
		{Tag: acl.GroupObj},
		{Tag: acl.Mask, Perm: acl.AllPerms},
		{Tag: acl.Other},
	}
	mode := defaults.CreateMode(0o640)
	access := defaults.WithMode(mode)
	fmt.Printf("mode %o\n", mode)

	inNoGroup := func(volume.GID) bool { return false }
	for _, uid := range []volume.UID{1000, 1001} {
		access.EffectivePerms(uid, inNoGroup, 0, func(perm acl.Perm) { fmt.Printf("user %d: %03b\n", uid, perm) })
	}
	// Output:
	// mode 640
	// user 1000: 100
	// user 1001: 000
}
