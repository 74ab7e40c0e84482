package ext2

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const etcLabel = "system_u:object_r:etc_t:s0"

func (s *session) setXattr(node volume.Ref, name, value string) error {
	return s.Update(s.how, func(e volume.Editor) error { return e.(volume.XattrEditor).SetXattr(node, name, []byte(value)) })
}

// storeXattr has debugfs set an attribute, with options such as -r for a value that is not to be converted.
func (m image) storeXattr(options, path, name string, value []byte) {
	m.Helper()
	file := testimage.Blank(m, 0)
	testimage.Patch(m, file, 0, value)
	m.debugfs(fmt.Sprintf("ea_set %s -f %s %s %s", options, file, path, name))
}

func (m image) xattrBlockOf(path string) int64 {
	m.Helper()
	return m.numbers(m.inspect("stat %s", path), `File ACL: (\d+)`)[0]
}

func TestNewNodesTakeTheLabelOfTheirDirectory(t *testing.T) {
	eachFormat(t, []string{"-t ext4", "-t ext2 -I 128"}, func(t *testing.T, options string) {
		m := makeImage(t, 2*mib, volumetest.Tree{testimage.Dir("etc")}, options)
		m.debugfs("ea_set etc security.selinux " + etcLabel)
		s := m.write()
		etc := volumetest.Find(t, s, "etc").Ref
		s.create(s.create(etc, "dir", volume.Directory), "file", volume.Regular)
		s.create(etc, "fifo", volume.FIFO)
		_, err := s.tryCreate(etc, "link", volume.NewNode{Type: volume.Symlink, Target: "dir"})
		s.must(err)
		s.must(s.rename(s.Root(), "lost+found", etc, "moved"))
		s.create(s.Root(), "lost+found", volume.Directory)
		s.finish()
		for path, labelled := range map[string]bool{"etc/dir": true, "etc/dir/file": true, "etc/fifo": true, "etc/link": true, "etc/moved": false, "lost+found": false} {
			if got := m.inspect("ea_list %s", path); strings.Contains(got, etcLabel) != labelled {
				t.Errorf("%s has %q", path, got)
			}
		}
	})
}

func TestEqualAttributesShareABlockUpToLinuxsLimit(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 4*mib, nil, "-t ext4 -b 1024 -N 1100")
	s := m.write()
	dir := s.create(s.Root(), "d", volume.Directory)
	s.must(s.setXattr(dir, volume.XattrSELinux, strings.Repeat("l", 200)))
	for i := range maxXattrRefcount + 1 {
		s.create(dir, fmt.Sprint(i), volume.Regular)
	}
	s.must(s.setXattr(volumetest.Find(t, s, "d/1").Ref, "user.own", strings.Repeat("o", 200)))
	s.must(s.remove(dir, "2"))
	s.finish()
	var blocks []int64
	for _, path := range []string{"d", "d/0", "d/1022", "d/1", "d/1023", "d/1024"} {
		blocks = append(blocks, m.xattrBlockOf(path))
	}
	if first, own, second := blocks[0], blocks[3], blocks[4]; !slices.Equal(slices.Compact(blocks), []int64{first, own, second}) || first == second {
		t.Errorf("the blocks are %v", blocks)
	}
	if got := m.inspect("ea_list d/0"); strings.Contains(got, "user.own") {
		t.Errorf("a change reached another user of the block: %s", got)
	}
}

func TestABlockThatWasFreedOrTakenBackIsNotSharedAgain(t *testing.T) {
	t.Parallel()
	s := makeImage(t, mib, nil, "-t ext4 -b 1024").write()
	value := strings.Repeat("v", 300)
	s.must(s.setXattr(s.create(s.Root(), "freed", volume.Regular), "user.a", value))
	s.must(s.remove(s.Root(), "freed"))
	file := s.create(s.Root(), "file", volume.Regular)
	expectError(t, s.Update(s.how, func(e volume.Editor) error {
		s.must(e.(volume.XattrEditor).SetXattr(file, "user.a", []byte(value)))
		return errFlaky
	}), errFlaky)
	s.must(s.setXattr(file, "user.a", value))
	expectError(t, s.setXattr(file, "user.b", strings.Repeat("v", 700)), volume.ErrNoSpace)
	s.finish()
}

func TestTheFirstAttributeTurnsTheFeatureOn(t *testing.T) {
	eachFormat(t, []string{"-t ext4 -O ^ext_attr", "-r 0"}, func(t *testing.T, options string) {
		m := makeImage(t, 2*mib, nil, options)
		s := m.write()
		s.must(s.setXattr(s.Root(), "user.a", strings.Repeat("v", 300)))
		s.finish()
		if got := m.inspect("ea_list /"); !strings.Contains(got, "user.a (300)") {
			t.Errorf("debugfs lists %q", got)
		}
	})
}

func TestValuesInInodesOfTheirOwnAreReadAndInlineDataIsHidden(t *testing.T) {
	eachFormat(t, []string{"-O ea_inode,inline_data", "-O ea_inode,inline_data,^metadata_csum"}, func(t *testing.T, options string) {
		m := makeImage(t, 4*mib, volumetest.Tree{testimage.File("f", 70)}, "-t ext4 -b 4096 "+options)
		want := testimage.Noise("value", 4096)
		m.storeXattr("", "f", "user.large", want)
		v := m.open()
		file := volumetest.Find(t, v, "f").Ref
		names, err := v.ListXattrs(file)
		testenv.Check(t, err)
		if got, err := v.Xattr(file, "user.large"); err != nil || !slices.Equal(got, want) || !slices.Equal(names, []string{"user.large"}) {
			t.Errorf("listed %q, and read %d bytes: %v", names, len(got), err)
		}
		_, err = v.Xattr(file, "system.data")
		expectError(t, err, volume.ErrUnsupported)

		m.flip(int64(strings.Index(string(m.bytes()), string(want))))
		_, err = m.open().Xattr(file, "user.large")
		expectDamage(t, err, "attribute value.*checksum")
	})
}

func TestDamagedAttributesAreReported(t *testing.T) {
	t.Parallel()
	sound := makeImage(t, mib, volumetest.Tree{testimage.File("f", 0)}, "-t ext2 -b 1024 -I 256")
	sound.debugfs("ea_set f user.small s", "ea_set f user.large "+strings.Repeat("l", 200))
	inInode, inBlock := sound.inodeOffset("f")+goodOldInodeSize+usualExtraIsize+xattrHeaderSize, sound.xattrBlockOf("f")*1024
	for at, want := range map[int64]string{
		inInode + int64(eNameLen): "table.*no end", inInode + int64(eValueOffs) + 1: "table.*out of bounds",
		inInode + int64(eValueInum): "not its value", inBlock: "block.*impossible header",
		inBlock + xattrBlockHeaderSize + int64(eValueSize) + 3: "block.*out of bounds",
	} {
		m := sound.copyFor(t)
		m.flip(at)
		v := m.open()
		file := volumetest.Find(t, v, "f").Ref
		_, err := v.Xattr(file, "user.small")
		if err == nil {
			_, err = v.ListXattrs(file)
		}
		expectDamage(t, err, want)
	}
}

// withXattrs gives the first nodes of a tree attributes, in their inodes and in blocks.
func (m image) withXattrs(tree volumetest.Tree) image {
	list := slices.Insert(acl.FromMode(0o755), 2, acl.Entry{Tag: acl.Group, ID: 50}, acl.Entry{Tag: acl.Mask, Perm: acl.AllPerms, ID: acl.UndefinedID})
	m.storeXattr("", "/", volume.XattrDefaultACL, list.Encode())
	m.storeXattr("", tree[0].Path, volume.XattrAccessACL, list.Encode())
	m.debugfs("ea_set / security.selinux "+strings.Repeat("l", 99), "ea_set "+tree[0].Path+" security.capability "+strings.Repeat("c", 99))
	return m
}

// readXattrs reads all of a node's attributes.
func readXattrs(v volume.Volume, node volume.Ref) []error {
	names, err := v.(volume.XattrReader).ListXattrs(node)
	errs := []error{err}
	for _, name := range names {
		_, err := v.(volume.XattrReader).Xattr(node, name)
		errs = append(errs, err)
	}
	return errs
}
