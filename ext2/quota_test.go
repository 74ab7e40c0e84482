package ext2

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const allQuotas = "-O quota,project -E quotatype=usrquota:grpquota:prjquota"

// recount has e2fsck bring the quota files up to date, which mke2fs -d and debugfs do not.
func (m image) recount() image {
	m.Helper()
	testenv.Run(m, "sh", "-c", `"$0" -fy "$1" || [ $? = 1 ]`, testenv.Tool(m, "e2fsck"), m.path)
	return m
}

// expectUsage compares what debugfs reads from a quota file.
func (m image) expectUsage(kind string, id, bytes, inodes int64) {
	m.Helper()
	got := m.numbers(m.inspect("get_quota %s %d", kind, id), fmt.Sprintf(`\n *%d +(\d+) +\d+ +\d+ +(\d+)`, id))
	if got[0] != bytes || got[1] != inodes {
		m.Errorf("%s %d has %d bytes and %d inodes, want %d and %d", kind, id, got[0], got[1], bytes, inodes)
	}
}

func (s *session) createFor(uid volume.UID, dir volume.Ref, name string) (volume.Ref, error) {
	return s.tryCreate(dir, name, volume.NewNode{Type: volume.Regular, Mode: 0o644, UID: uid, GID: volume.GID(uid) + 1})
}

func TestQuotaFilesGrowForNewIDs(t *testing.T) {
	eachFormat(t, []string{"-t ext2 -b 1024", "-t ext4 -b 1024", "-t ext4 -b 4096"}, func(t *testing.T, options string) {
		s := makeImage(t, 8*mib, nil, options+" "+allQuotas).write()
		// Ids share a block of records, a leaf of the tree, or nothing but its root.
		for i := range volume.UID(60) {
			file, err := s.createFor(1+i<<(i%4*8), s.Root(), fmt.Sprint(i))
			s.must(err)
			s.must(s.put(file, make([]byte, 4096), 0))
		}
		s.must(s.set(volumetest.Find(t, s, "4").Ref, volume.Settings{UID: new(volume.UID(9)), GID: new(volume.GID(4_000_000_000))}))
		s.must(s.remove(s.Root(), "12"))
		s.finish()
		s.expectUsage("user", 9, 8192, 2)
		s.expectUsage("user", 5, 0, 0)
		s.expectUsage("user", 13, 0, 0)
		s.expectUsage("group", 4_000_000_000, 4096, 1)
	})
}

func TestQuotasCountMapsAttributesAndLongFrees(t *testing.T) {
	eachFormat(t, bothMaps, func(t *testing.T, options string) {
		m := makeImage(t, 8*mib, volumetest.Tree{testimage.File("labelled", 10)}, options+" "+allQuotas)
		m.debugfs(fmt.Sprintf("ea_set labelled user.long %0500d", 0))
		s := m.recount().write()
		file, err := s.createFor(1000, s.Root(), "pieces")
		s.must(err)
		for i := range int64(2*stepBudget + 50) {
			s.must(s.put(file, []byte{1}, i*2048))
		}
		s.must(s.set(volumetest.Find(t, s, "labelled").Ref, volume.Settings{UID: new(volume.UID(2000))}))
		used := s.attr(file).Used
		s.finish()
		m.expectUsage("user", 1000, used, 1)
		m.expectUsage("user", 2000, 2048, 1)
		s = m.write()
		s.must(s.remove(s.Root(), "pieces", "labelled"))
		s.finish()
		m.expectUsage("user", 1000, 0, 0)
	})
}

func TestOrphansCountUntilTheyAreFreed(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 4*mib, volumetest.Tree{testimage.File("gone", 5000), testimage.File("cut", 5000)}, "-t ext4 -b 1024 "+allQuotas)
	m.debugfs("sif gone uid 7", "sif cut uid 7")
	v := m.recount().open()
	m.debugfs("sif gone links_count 0", fmt.Sprint("sif gone dtime @", volumetest.Find(t, v, "cut").FileID), "unlink gone",
		"sif cut size 1000", fmt.Sprint("ssv last_orphan ", volumetest.Find(t, v, "gone").FileID))
	m.write().finish()
	m.expectUsage("user", 7, 1024, 1)
}

func (s *session) useEveryBlock(name string) volume.Ref {
	file := s.create(s.Root(), name, volume.Regular)
	var err error
	for off := int64(0); err == nil; off += 1024 {
		err = s.put(file, make([]byte, 1024), off)
	}
	expectError(s.TB, err, volume.ErrNoSpace)
	return file
}

func TestANewIDOnAFullVolumeChangesNothing(t *testing.T) {
	t.Parallel()
	s := makeImage(t, 2*mib, nil, "-t ext4 -b 1024 -O ^has_journal "+allQuotas).write()
	file := s.useEveryBlock("full")
	expectError(t, s.set(file, volume.Settings{UID: new(volume.UID(1 << 30))}), volume.ErrNoSpace)
	if uid := s.attr(file).UID; uid != 0 {
		t.Errorf("the owner is %d", uid)
	}
	s.must(s.remove(s.Root(), "full"))
	s.finish()
}

// limited makes a volume on which user 1000 has an empty file, and limits that are given as the fields
// of a record: hard and soft for inodes, then for KiB.
func limited(t *testing.T, mountOptions string, limits [4]byte, grace byte) (*session, volume.Ref) {
	t.Helper()
	m := makeImage(t, 4*mib, volumetest.Tree{testimage.File("f", 0)}, "-t ext4 -b 1024 "+allQuotas)
	m.debugfs("sif f uid 1000", `ssv mount_opts "`+mountOptions+`"`)
	start := append([]byte{0xE8, 0x03}, make([]byte, 22)...)
	record := int64(bytes.Index(m.recount().bytes(), append(start, 1)))
	for i, field := range []int64{0x8, 0x10, 0x20, 0x28} {
		m.patch(record+field, limits[i])
	}
	m.patch(m.blockOffset("<3>", 0)+8, grace, 0, 0, 0)
	s := m.write()
	s.how.UID = 1000
	return s, volumetest.Find(t, s, "f").Ref
}

func TestLimitsHoldOnlyWhereAPlainMountEnforcesThem(t *testing.T) {
	t.Parallel()
	for options, want := range map[string]error{"acl": nil, "grpquota": nil, "usrquota,noquota": nil, "acl,usrquota": volume.ErrQuota} {
		s, file := limited(t, options, [4]byte{2, 0, 4, 0}, 0)
		s.must(s.put(file, make([]byte, 4096), 0))
		_, err := s.createFor(1000, s.Root(), "second")
		s.must(err)
		if _, err = s.createFor(1000, s.Root(), "third"); !errors.Is(err, want) {
			t.Errorf("%s: a third inode gives %v, want %v", options, err, want)
		}
		if err = s.put(file, []byte{1}, 4096); !errors.Is(err, want) {
			t.Errorf("%s: a fifth block gives %v, want %v", options, err, want)
		}
		s.how.UID = 0
		s.must(s.put(file, make([]byte, 8192), 0))
		s.how.UID = 1000
		s.must(s.resize(file, 6000))
		s.finish()
		s.numbers(s.inspect("get_quota user 1000"), `1000 +6144 +0 +4 +\d +0 +2`)
	}
}

func TestASoftLimitHoldsOnceItsGraceIsOver(t *testing.T) {
	t.Parallel()
	s, file := limited(t, "usrquota", [4]byte{0, 0, 0, 2}, 0)
	for range 2 {
		s.must(s.put(file, make([]byte, 3072), 0))
		expectError(t, s.put(file, []byte{1}, 3072), volume.ErrQuota)
		// Going below the limit ends the period.
		s.must(s.resize(file, 2048))
	}
	s.finish()
}

func TestADamagedQuotaFileEndsWriting(t *testing.T) {
	t.Parallel()
	base := makeImage(t, 4*mib, nil, "-t ext4 -b 1024 "+allQuotas)
	header, root := base.blockOffset("<3>", 0), base.blockOffset("<3>", 1)
	for _, c := range []struct {
		off     int64
		value   byte
		problem string
	}{
		{header, 0, "magic"},
		{header + 0x14, 200, "count of blocks"},
		{header + 0x18, 200, "outside"},
		{header + 0x1C, 1, "outside"},
		{root, 1, "loop"},
		{root, 200, "outside"},
	} {
		m := base.copyFor(t)
		m.patch(c.off, c.value)
		s := m.write()
		_, err := s.createFor(1000, s.Root(), "f")
		if expectDamage(t, err, "user quota file.*"+c.problem); s.Writable.Writable() {
			t.Errorf("%s: the volume is still writable", c.problem)
		}
		s.close()
	}
}

func TestProjectsAreInheritedAndKeptApart(t *testing.T) {
	t.Parallel()
	tree := volumetest.Tree{testimage.Dir("p"), testimage.Dir("loose"), testimage.File("outside", 0)}
	m := makeImage(t, 4*mib, tree, "-t ext4 -b 1024 "+allQuotas)
	m.debugfs("sif p projid 42", addFlags("p", inodeProjInherit), "sif loose projid 43")
	s := m.recount().write()
	dir, loose := volumetest.Find(t, s, "p").Ref, volumetest.Find(t, s, "loose").Ref
	sub := s.create(dir, "sub", volume.Directory)
	s.must(s.put(s.create(sub, "file", volume.Regular), []byte{1}, 0))
	s.create(sub, "fifo", volume.FIFO)
	s.create(loose, "file", volume.Regular)
	expectError(t, s.rename(s.Root(), "outside", sub, "in"), volume.ErrCrossVolume)
	expectError(t, s.link(volumetest.Find(t, s, "outside").Ref, dir, "in"), volume.ErrCrossVolume)
	s.must(s.rename(sub, "file", dir, "file"))
	s.must(s.rename(sub, "fifo", loose, "fifo"))
	s.finish()
	m.expectStat("p/sub", "Project: 42 ", "Flags: 0x20080000")
	m.expectStat("p/file", "Project: 42 ", "Flags: 0x80000")
	m.expectStat("loose/fifo", "Project: 42 ")
	m.expectStat("loose/file", "Project: 0 ")
	m.expectUsage("project", 42, 3072, 4)
}
