package ext2

import (
	"fmt"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// secret has a name as long as the shortest that ciphertext can be.
var secret = testimage.File("vault/sixteen-bytes-long", 3000)

// encrypted marks two directories and a file as encrypted. What they hold stands for ciphertext.
func encrypted(t *testing.T) image {
	t.Helper()
	tree := volumetest.Tree{testimage.Dir("vault"), secret, {Path: "outside", LinkOf: secret.Path}, testimage.Dir("empty"), testimage.Dir("plain")}
	m := makeImage(t, 4*mib, tree, "-t ext4 -b 1024 -O encrypt")
	// A policy of version 1, with AES-256-XTS and AES-256-CTS.
	context := image{t, testimage.Blank(t, 28)}
	context.patch(0, 1, 1, 4)
	for _, path := range []string{"outside", "empty", "vault"} {
		m.debugfs("ea_set -f "+context.path+" "+path+" c", addFlags(path, inodeEncrypt))
		// debugfs has no name for the index of encryption contexts. Setting a field renews the checksum.
		const xattrIndexEncryption, firstEntry = 9, goodOldInodeSize + usualExtraIsize + xattrHeaderSize
		m.patch(m.inodeOffset(path)+firstEntry+int64(eNameIndex), xattrIndexEncryption)
		testenv.Run(t, "debugfs", "-n", "-w", "-R", "sif "+path+" atime @1", m.path)
	}
	testimage.Fsck(t, m.path)
	return m
}

func TestEncryptedContentsCannotBeChanged(t *testing.T) {
	t.Parallel()
	s := encrypted(t).write()
	vault, file := volumetest.Find(t, s, "vault").Ref, volumetest.Find(t, s, "outside").Ref
	_, createErr := s.tryCreate(vault, "new", volume.NewNode{Type: volume.Regular})
	for _, err := range []error{
		createErr, s.put(file, []byte{1}, 0), s.resize(file, 0), s.resize(file, 5000), s.link(file, vault, "new"),
		s.remove(vault, "sixteen-bytes-long"), s.rename(s.Root(), "plain", vault, "new"),
		s.rename(vault, "sixteen-bytes-long", s.Root(), "new"),
	} {
		expectError(t, err, volume.ErrAccess)
	}
	expectError(t, s.remove(s.Root(), "vault"), volume.ErrNotEmpty)
	expectError(t, s.rename(s.Root(), "plain", s.Root(), "vault"), volume.ErrNotEmpty)
	s.finish()
	s.expectFile(secret.Path, secret.Content(0, secret.Size))
}

func TestPowerCutsWhileEncryptedNodesAreMovedAndRemoved(t *testing.T) {
	t.Parallel()
	m := encrypted(t)
	m.cutEverywhere(func(v volume.Writable) {
		s := &session{image: m, Writable: v}
		plain, file := volumetest.Find(t, v, "plain").Ref, volumetest.Find(t, v, "outside").Ref
		s.must(s.set(file, volume.Settings{Mode: new(volume.Mode(0o600)), UID: new(volume.UID(7))}))
		s.must(s.link(file, plain, "again"))
		s.must(s.rename(s.Root(), "vault", plain, "vault"))
		s.must(s.remove(s.Root(), "empty"))
		s.must(s.remove(s.Root(), "outside"))
	}, func(v volume.Writable) {
		vault, err := v.Lookup(v.Root(), "vault")
		if err != nil {
			vault = volumetest.Find(t, v, "plain/vault")
		}
		_, err = v.Lookup(vault.Ref, "any")
		expectError(t, err, volume.ErrAccess)
	})
	// The image is what the last cut left.
	if got := m.inspect("cat plain/again"); got != string(secret.Content(0, secret.Size)) || strings.Contains(m.inspect("ls"), "vault") {
		t.Errorf("the file has %d bytes, and the root is %s", len(got), m.inspect("ls"))
	}
}

func TestAnEncryptedOrphanKeepsItsLastBlock(t *testing.T) {
	t.Parallel()
	m := encrypted(t)
	m.debugfs("sif outside size 1030", fmt.Sprint("ssv last_orphan ", volumetest.Find(t, m.open(), "outside").FileID))
	m.write().finish()
	m.expectStat("outside", "Blockcount: 4")
	m.debugfs("sif outside size 2048")
	m.expectFile("outside", secret.Content(0, 2048))
}
