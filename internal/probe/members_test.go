package probe_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const memberSize = 4 * testimage.MiB

func expectBlkid(t *testing.T, path, want string) {
	t.Helper()
	if got := testenv.Run(t, "blkid", "-p", "-o", "value", "-s", "TYPE", path); got != want+"\n" {
		t.Fatalf("blkid says %q, want %q", got, want)
	}
}

func TestLinuxRAIDMembers(t *testing.T) {
	for md, want := range map[testimage.MD]probe.Member{
		{Version: "0.90", Level: 1}: {Array: "Linux RAID 1", Offset: memberSize - 0x10000, Layout: probe.Mirrored},
		{Version: "0.90", Level: 0}: {Array: "Linux RAID 0", Offset: memberSize - 0x10000, Layout: probe.Striped},
		{Version: "1.0", Level: 5}:  {Array: "Linux RAID 5", Offset: memberSize - 0x2000, Layout: probe.Mirrored},
		{Version: "1.0", Level: 10}: {Array: "Linux RAID 10", Offset: memberSize - 0x2000, Layout: probe.Striped},
		{Version: "1.2", Level: 1}:  {Array: "Linux RAID 1", Offset: 0x1000, DataOffset: testimage.MiB, Layout: probe.Mirrored},
	} {
		// The odd sectors at the end count for nothing.
		md.Size = memberSize + 1536
		path := testimage.Blank(t, md.Size)
		md.Write(t, path)
		expectBlkid(t, path, "linux_raid_member")
		if got, found := probe.Membership(testimage.Region(t, path, nil), md.Size, false); !found || got != want {
			t.Errorf("%+v: got %+v", md, got)
		}
	}
}

func TestMembersOfOtherArrays(t *testing.T) {
	zeros := func(n int) string { return strings.Repeat("\x00", n) }
	for _, c := range []struct {
		want, blkid  string
		back         int64
		sector       string
		inPartitions bool
	}{
		{"DDF RAID", "ddf_raid_member", 1, "\xde\x11\xde\x11", true},
		{"DDF RAID", "ddf_raid_member", 257, "\x11\xde\x11\xde", true},
		{"Intel RAID", "isw_raid_member", 2, "Intel Raid ISM Cfg Sig. 1.1.00", false},
		{"LSI RAID", "lsi_mega_raid_member", 1, "$XIDE$", false},
		{"NVIDIA RAID", "nvidia_raid_member", 2, "NVIDIA  \x1e\x00\x00\x00\x7d\x65\x96\x96", false},
		{"Promise RAID", "promise_fasttrack_raid_member", 63, "Promise Technology, Inc.", false},
		{"HighPoint RAID", "hpt45x_raid_member", 11, "\xf3\x16\x78\x5a", false},
		{"Adaptec RAID", "adaptec_raid_member", 1, "\x37\xfc\x4d\x1e" + zeros(252) + "DPTM", false},
		{"Silicon Image RAID", "silicon_medley_raid_member", 1, zeros(99) + "\x2f" + zeros(219) + "\xd1", false},
		{"JMicron RAID", "jmicron_raid_member", 1, "JM\x00\x00\xb6\xb2", false},
		{"VIA RAID", "via_raid_member", 1, "\x55\xaa" + zeros(48) + "\xff", false},
		{"DRBD", "drbd", 8, zeros(60) + "\x83\x74\x02\x6b" + zeros(16) + "\x00\x00\x10\x00", true},
	} {
		t.Run(c.want, func(t *testing.T) {
			offset := memberSize - c.back*512
			path := pieces{offset: c.sector}.write(t)
			expectBlkid(t, path, c.blkid)
			region := testimage.Region(t, path, nil)
			if got, _ := probe.Membership(region, memberSize, true); got != (probe.Member{Array: c.want, Offset: offset}) {
				t.Errorf("got %+v", got)
			}
			if _, found := probe.Membership(region, memberSize, false); found != c.inPartitions {
				t.Errorf("found in a partition: %v", found)
			}
		})
	}
}

func TestShortMagicNumbersNeedTheirChecksums(t *testing.T) {
	for _, sector := range []string{"JM is in a file", "\x55\xaa\x01 and so is this"} {
		region := testimage.Region(t, pieces{memberSize - 512: sector}.write(t), nil)
		if got, found := probe.Membership(region, memberSize, true); found {
			t.Errorf("%q: got %+v", sector, got)
		}
	}
}

func TestNameOfRarerFormats(t *testing.T) {
	for _, version := range []string{"-1", "-2", "-3"} {
		path := testimage.Blank(t, memberSize)
		testenv.Run(t, "mkfs.minix", version, path)
		expectName(t, path, "MINIX")
	}
	path := testimage.Blank(t, 0)
	testenv.Run(t, "mkfs.cramfs", t.TempDir(), path)
	expectName(t, path, "cramfs")

	const uberblock = "\x0c\xb1\xba\x00\x00\x00\x00\x00"
	for _, c := range []struct {
		want, blkid string
		header      pieces
	}{
		{"bcache", "bcache", pieces{4104: "\x08", 4120: "\xc6\x85\x73\xf6\x4e\x1a\x45\xca\x82\x65\xf5\x7f\x48\xba\x6d\x81"}},
		{"Ceph BlueStore", "ceph_bluestore", pieces{0: "bluestore block device"}},
		{"dm-integrity", "DM_integrity", pieces{0: "integrt\x00\x01"}},
		{"VDO", "vdo", pieces{0: "dmvdo001"}},
		{"UBI", "ubi", pieces{0: "UBI#\x01"}},
		{"UBIFS", "ubifs", pieces{0: "\x31\x18\x10\x06"}},
		{"ReFS", "ReFS", pieces{3: "ReFS"}},
		{"romfs", "romfs", pieces{0: "-rom1fs-"}},
		{"JFS", "jfs", pieces{32768: "JFS1", 32784: "\x00\x10\x00\x00\x0c\x00\x03\x00\x00\x02\x00\x00\x09"}},
		{"ReiserFS", "reiserfs", pieces{65548: "\x12", 65580: "\x00\x10", 65588: "ReIsEr2Fs"}},
		{"UFS", "ufs", pieces{65536 + 1372: "\x19\x01\x54\x19"}},
		{"HFS", "hfs", pieces{1024: "BD", 1044: "\x00\x00\x10\x00"}},
		{"swap", "swsuspend", pieces{4086: "S1SUSPEND"}},
		{"BitLocker", "BitLocker", pieces{0: "\xeb\x58\x90MSWIN4.1", 442: "\x01", 65536: "-FVE-FS-"}},
		{"ZFS", "zfs_member", pieces{132 << 10: uberblock, 133 << 10: uberblock, 134 << 10: uberblock, 135 << 10: uberblock}},
	} {
		t.Run(c.want, func(t *testing.T) {
			path := c.header.write(t)
			// blkid looks for some of them only on a disk of their least size.
			testimage.Patch(t, path, 64*testimage.MiB-1, []byte{0})
			expectBlkid(t, path, c.blkid)
			expectName(t, path, c.want)
		})
	}
}

// FuzzProbes repeats its input in every 4 KiB, so that it reaches signatures at both ends.
func FuzzProbes(f *testing.F) {
	for _, seed := range []string{"\xfc\x4e\x2b\xa9\x01", "\xfc\x4e\x2b\xa9", "\xeb\x58\x90MSWIN4.1", "\xeb\x76\x90EXFAT   "} {
		f.Add([]byte(seed), uint16(300))
	}
	f.Fuzz(func(t *testing.T, data []byte, sectors uint16) {
		block := append(bytes.Clone(data), make([]byte, 4096)...)[:4096]
		image := bytes.Repeat(block, 128)[:int(sectors%1024)*512]
		r, size := bytes.NewReader(image), int64(len(image))
		for _, s := range probe.Signatures(r) {
			if s.Offset < 0 || s.Offset >= size {
				t.Errorf("got %+v", s)
			}
		}
		if m, found := probe.Membership(r, size, true); found && (m.Offset < 0 || m.Offset >= size || m.DataOffset < 0) {
			t.Errorf("got %+v", m)
		}
		if stated, ok := probe.StatedSize(image); stated < 0 || ok && !probe.MayStartDisk(image) || !ok && probe.ListsOthers(r, size) {
			t.Errorf("a size of %d, %v", stated, ok)
		}
	})
}
