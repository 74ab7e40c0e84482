//go:build linux

package e2e

import (
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// xfsSample has all its files only in the log. The ACL of "shared" lets in one user, and keeps out another whom
// the mode would let in.
func xfsSample(t *testing.T) readOnlySample {
	sample := readOnlySample{image: testimage.XFS(t, 32*mib, nil), kind: "unix", check: `(
		cd /mnt/$name.v3
		as() { setpriv --reuid $1 --regid $1 --clear-groups cat shared; }
		test "$(getfacl -cn shared | xargs)" = 'user::rw- user:1000:r-- user:1001:--- group::--- group:1001:r-- mask::r-- other::---'
		getfacl -cn vacant | grep -qx default:user:1000:r-x
		test "$(as 1000)" = text
		if as 1001 || as 1002; then exit 1; fi
	)`}
	testimage.MountXFS(t, sample.image, "", func(dir string) {
		testenv.Run(t, "bash", "-euc", `cp -a "$1/." "$0"; cd "$0"; chmod 755 .; rm nvme
			echo text >shared; chmod 600 shared; touch -r readme shared
			setfacl -m u:1000:r,u:1001:-,g:1001:r shared; setfacl -m d:u:1000:rx vacant; sync -f .`,
			dir, testimage.WriteTree(t, testimage.UnixTree()))
		sample.manifest = manifestOf(t, dir, sample.kind)
		testimage.CrashXFS(t, dir, true)
	})
	return sample
}
