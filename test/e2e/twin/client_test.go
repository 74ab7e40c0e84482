//go:build linux

package twin

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/server"
	rules "github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// clientScript makes the random operations, and then uses the tools on a card with two partitions. There
// the option noacl stands for a server without NFSACL.
const clientScript = `
nfs() { mkdir "/mnt/$2"; busybox mount -t nfs -o "vers=3,nolock,tcp,port=2049,mountport=2049,mountproto=tcp,nosharecache,$3" "192.0.2.1:$1" "/mnt/$2"; }
mkdir /mnt/kernel
mount -o loop kernel.img /mnt/kernel
nfs /disk disk actimeo=0
./twin.test -test.run InTheGuest -seed %d -steps %d /mnt/kernel /mnt/disk
umount /mnt/kernel /mnt/disk

nfs /card with acl
nfs /card without noacl
mkdir -p /run/source/sub
cd /run/source
echo text >file
setfacl -m u:1000:-,g:50:rw file
setfacl -m u:1001:rx,d:u:1001:rwx,d:o::- sub
on_fat() (
  set +e
  cd "/mnt/$1/p1"
  exec 2>&1
  mkdir made; echo text >made/file
  cp -a made copy; cp -a /run/source .; chmod 555 made/file
  setfacl -m u:1000:r made/file; setfacl -d -m u:1000:r made
  getfacl -R made; getfattr -dm- made; getfattr -n system.posix_acl_default made
  find . -printf '%%p %%M\n'
  rm -rf made copy source
)
on_fat without >"$OLDPWD/fat"
on_fat with | diff "$OLDPWD/fat" -

cp -a /run/source /mnt/with/p2
cp -a /mnt/with/p2/source /run/back
for copy in /mnt/with/p2/source /run/back; do diff <(getfacl . file sub) <(cd $copy; getfacl . file sub); done
umask 027
for way in with without; do
  cd /mnt/$way/p2
  touch $way source/sub/$way
  dd status=none if=/dev/null of=source/sub/$way.new conv=excl
  echo $way $(stat -c %%a $way source/sub/$way source/sub/$way.new)
done
umask 0
dd status=none if=/dev/null of=source/sub/open conv=excl
echo open $(stat -c %%a source/sub/open)
setpriv --reuid 1000 --regid 50 --clear-groups cat source/file || true`

func TestLinuxsClientSeesWhatTheKernelDoes(t *testing.T) {
	if !lab.Enter(t) {
		return
	}
	testenv.Tool(t, "setfacl")
	testenv.Tool(t, "getfattr")
	dir := t.TempDir()
	testenv.Run(t, "env", "CGO_ENABLED=0", "go", "test", "-c", "-trimpath", "-ldflags=-w", "-vet=off", "-tags", "guest", "-o", filepath.Join(dir, "twin.test"))
	kernel, ours := twins(t, dir, "-t ext4 -b 4096", func(m mounted) { match{kernel: m}.play(t, ^*firstSeed, 300) })
	card, err := adapter.Open(testimage.Partitioned(t, "dos",
		testimage.FAT(t, 4*testimage.MiB, nil), testimage.Ext(t, 8*testimage.MiB, nil, "-t", "ext4")), adapter.Options{Writable: true})
	testenv.Check(t, err)
	defer card.Close()
	rule, err := rules.Parse(lab.GuestAddress + "(rw,no_root_squash)")
	testenv.Check(t, err)

	var out string
	withServed(t, ours, func(exports *adapter.Exports) {
		testenv.Check(t, exports.Add("card", card))
		s, err := server.Start(server.Config{Exports: exports, Address: "0.0.0.0:2049", Allow: []rules.Rule{rule}})
		testenv.Check(t, err)
		defer func() { testenv.Check(t, s.Shutdown(context.Background())) }()
		out = lab.Guest{Dir: dir, Modules: []string{"loop", "ext4"}}.Run(t, fmt.Sprintf(clientScript, *firstSeed, *steps/5))
	})
	expectTwins(t, kernel, ours)
	onFAT, err := os.ReadFile(filepath.Join(dir, "fat"))
	testenv.Check(t, err)
	for _, want := range []string{
		// A default ACL takes the place of the umask, unless the client cannot see it. Even then it is a limit.
		"with 640 660 660\nwithout 640 640 640\nopen 660\n", "source/file: Permission denied",
		"setfacl: made/file: Operation not supported", "./copy/file",
	} {
		if !strings.Contains(out+string(onFAT), want) {
			t.Errorf("%q is missing from:\n%s%s", want, out, onFAT)
		}
	}
}
