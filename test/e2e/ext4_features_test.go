//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/go-git/go-billy/v5/util"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestTheKernelAndImgnfsTakeTurnsOnAVolumeWithEveryFeature(t *testing.T) {
	if !inLab(t) {
		return
	}
	dir := t.TempDir()
	script, err := filepath.Abs("testdata/ext_features.py")
	testenv.Check(t, err)
	testenv.Run(t, "cp", script, dir)
	// e2fsck 1.47.0 gives a name that is not UTF-8 the hash of the one before it, and so finds fault with a sound index
	// if such a name starts a leaf. With this seed none does.
	const hashSeed = "hash_seed=6f1c2a44-9b07-4d53-8e21-0a5c7d3b9e13"
	image := extImage(t, dir, "image", "-t ext4 -b 4096 -O casefold,encrypt,inline_data,quota,project -E quotatype=usrquota:grpquota:prjquota,"+hashSeed)
	modules := []string{"loop", "ext4", "quota_v2", "xts", "cts", "ecb", "sha512_generic"}
	guest := lab.Guest{Dir: dir, Modules: modules}.Start(t, `
		turn() {
			cp image /run/image; busybox losetup /dev/loop0 /run/image; busybox mount -t ext4 /dev/loop0 /mnt
			(cd /mnt; /usr/bin/python3 -IS "$OLDPWD/ext_features.py" $1 /dev/loop0)
			busybox umount /mnt; busybox losetup -d /dev/loop0; cp /run/image image
		}
		turn make; : >made
		until [ -e changed ]; do sleep 0.1; done
		turn check; busybox dmesg`)
	guest.Await("made")
	testimage.Fsck(t, image)

	opened, err := adapter.Open(image, adapter.Options{Writable: true})
	testenv.Check(t, err)
	tree, err := opened.Filesystem()
	testenv.Check(t, err)
	changeFolded(t, tree)
	changeEncrypted(t, tree)
	changeInline(t, tree)
	changeOwners(t, tree)
	testenv.Check(t, opened.Close())
	testimage.Fsck(t, image)

	testenv.Check(t, os.WriteFile(filepath.Join(dir, "changed"), nil, 0o644))
	if complaints := regexp.MustCompile(`(?i).*(EXT4-fs|quota|fscrypt).*(error|warning).*`).FindAllString(guest.Wait(), -1); len(complaints) > 0 {
		t.Errorf("the kernel says %q", complaints)
	}
	testimage.Fsck(t, image)
}

func expectFailure(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s gives %v, want %v", what, err, want)
	}
}

// changeFolded copies the kernel's names. Listing them also checks that each has the hash that we compute.
func changeFolded(t *testing.T, tree *adapter.Filesystem) {
	names, err := tree.ReadDir("folded")
	testenv.Check(t, err)
	for _, name := range names {
		testenv.Check(t, util.WriteFile(tree, "folded/copies/"+name.Name(), []byte(name.Name()), 0o644))
		testenv.Check(t, tree.Remove("folded/"+name.Name()))
	}
	testenv.Check(t, tree.Rename("folded/copies", "folded/COPIES"))
}

func changeEncrypted(t *testing.T, tree *adapter.Filesystem) {
	testenv.Check(t, errors.Join(
		tree.MkdirAll("moved", 0o755), tree.Rename("vault", "moved/vault"), tree.Rename("linked", "moved/linked"),
		tree.Chown("moved/vault", 5, 5), tree.Chmod("moved/linked", 0o600), tree.Remove("empty")))
	expectFailure(t, "writing an encrypted file", util.WriteFile(tree, "moved/linked", []byte("plain"), 0o644), fs.ErrPermission)
	expectFailure(t, "adding to an encrypted directory", tree.MkdirAll("moved/vault/new", 0o755), fs.ErrPermission)
	expectFailure(t, "removing an encrypted directory", tree.Remove("moved/vault"), volume.ErrNotEmpty)
}

func changeInline(t *testing.T, tree *adapter.Filesystem) {
	change := func(name string, size int64, added int) {
		file, err := tree.OpenFile("small/"+name, os.O_WRONLY|os.O_APPEND, 0)
		testenv.Check(t, err)
		testenv.Check(t, file.Truncate(size))
		_, err = file.Write([]byte(strings.Repeat("i", added)))
		testenv.Check(t, errors.Join(err, file.Close()))
	}
	change("grown", 100, 5000)
	change("patched", 50, 60)
	change("cut", 10, 0)
	change("cut", 70, 0)
	for i := range 5 {
		testenv.Check(t, util.WriteFile(tree, fmt.Sprint("sub/name-", i), nil, 0o644))
	}
	testenv.Check(t, errors.Join(tree.Remove("small/removed"), tree.Rename("sub", "small/sub")))
}

func changeOwners(t *testing.T, tree *adapter.Filesystem) {
	for i := range 40 {
		name := fmt.Sprint("ids/new-", i)
		testenv.Check(t, errors.Join(util.WriteFile(tree, name, nil, 0o644), tree.Chown(name, 1+i<<10, 1+i<<24)))
	}
	testenv.Check(t, util.WriteFile(tree, "project/sub/file", make([]byte, 5000), 0o644))
	expectFailure(t, "moving into a project", tree.Rename("small/fifth", "project/sub/fifth"), volume.ErrCrossVolume)
}
