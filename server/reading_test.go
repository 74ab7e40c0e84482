package server_test

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func startSample(t *testing.T) running {
	t.Helper()
	return start(t, testimage.Ext(t, 8*mib, testimage.UnixTree(), "-t", "ext4"), server.Config{})
}

func TestRead(t *testing.T) {
	want := testimage.Noise("boot/kernel.img", 400_001)
	startSample(t).eachWay(t, func(t *testing.T, c client) {
		file := c.handle("boot/kernel.img")
		for _, count := range []uint32{1024, 4999, math.MaxUint32} {
			if !bytes.Equal(c.readAll(file, count), want) {
				t.Errorf("reading %d at a time gives other bytes", count)
			}
		}
		for offset, wantEOF := range map[uint64]bool{399_990: false, 399_991: true, 400_001: true, math.MaxUint64: true} {
			if _, eof, err := c.Read(file, offset, 10); err != nil || eof != wantEOF {
				t.Errorf("at %d: eof %v, %v", offset, eof, err)
			}
		}
		if data, _, err := c.Read(file, 0, 65536); c.Version == 2 && (err != nil || len(data) != 8192) {
			t.Errorf("version 2 sent %d bytes, %v", len(data), err)
		}
	})
}

func TestStatuses(t *testing.T) {
	startSample(t).eachWay(t, func(t *testing.T, c client) {
		top, file, link := c.handle("."), c.handle("readme"), c.handle("vmlinuz")
		expectStatus(t, "READ of a link, by which U-Boot knows one", errOf3(c.Read(link, 0, 1)), nfs.NFSStatusInval)
		noFile := map[rpc.Version]nfs.NFSStatus{2: nfs.NFSStatusIsDir, 3: nfs.NFSStatusInval}[c.Version]
		expectStatus(t, "READ of a directory", errOf3(c.Read(top, 0, 1)), noFile)
		expectStatus(t, "READLINK of a file", errOf(c.ReadLink(file)), nfs.NFSStatusInval)
		expectStatus(t, "READDIR of a file", errOf(c.ReadDir(file, 0, 4096)), nfs.NFSStatusNotDir)
		expectStatus(t, "LOOKUP in a file", errOf3(c.Lookup(file, "x")), nfs.NFSStatusNotDir)
		expectStatus(t, "LOOKUP of no name", errOf3(c.Lookup(top, "")), nfs.NFSStatusAccess)
		expectStatus(t, "LOOKUP of a path", errOf3(c.Lookup(top, "boot/kernel.img")), nfs.NFSStatusNoEnt)
		expectStatus(t, "LOOKUP of 256 bytes", errOf3(c.Lookup(top, strings.Repeat("n", 256))), nfs.NFSStatusNameTooLong)
		foreign := map[rpc.Version]nfs.NFSStatus{2: nfs.NFSStatusStale, 3: nfs.NFSStatusBadHandle}[c.Version]
		expectStatus(t, "GETATTR of zeros", errOf(c.GetAttr(make([]byte, 32))), foreign)
		if target, err := c.ReadLink(link); err != nil || target != "boot/kernel.img" {
			t.Errorf("READLINK gives %q, %v", target, err)
		}
	})
}

func TestEveryChangeToAReadOnlyExportIsRefused(t *testing.T) {
	start(t, card, server.Config{}).eachWay(t, func(t *testing.T, c client) {
		dir, file, none := c.handle("p2/etc"), c.handle("p2/etc/hostname"), nfsclient.Settings{}
		changes := map[string]error{
			"SETATTR": errOf(c.SetAttr(file, none, nil)), "WRITE": errOf(c.Write(file, 0, []byte("x"), nfsclient.FileSync)),
			"CREATE": errOf(c.Create(dir, "n", nfsclient.Unchecked, none)), "MKDIR": errOf(c.Mkdir(dir, "n", none)),
			"SYMLINK": errOf(c.Symlink(dir, "n", "t")), "LINK": errOf(c.Link(file, dir, "n")),
			"REMOVE": errOf(c.Remove(dir, "hostname")), "RMDIR": errOf(c.Rmdir(c.handle("p2"), "lost+found")),
			"RENAME": errOf3(c.Rename(dir, "hostname", dir, "n")),
		}
		if c.Version == 3 {
			changes["MKNOD"], changes["COMMIT"] = errOf(c.Mknod(dir, "n", nfs.FileTypeFIFO, none, 0, 0)), errOf(c.Commit(file))
		}
		for name, err := range changes {
			expectStatus(t, name, err, nfs.NFSStatusROFS)
		}
	})
}

func TestListingsFitTheSizeAskedFor(t *testing.T) {
	startSample(t).eachWay(t, func(t *testing.T, c client) {
		dir := c.handle("many")
		for _, count := range []uint32{280, 283, 455, 456, 1024, 8192, math.MaxUint32} {
			var names []string
			for page, cookie := (nfsclient.Page{}), uint64(0); !page.EOF; {
				var err error
				// Linux switches between the two within a listing.
				if c.Version == 3 && len(names)%2 == 1 {
					page, err = c.ReadDirPlus(dir, cookie, count/2, count)
				} else {
					page, err = c.ReadDir(dir, cookie, count)
				}
				if err != nil || uint32(page.Size) > count || len(page.Entries) == 0 {
					t.Fatalf("count %d: %d entries in %d bytes, %v", count, len(page.Entries), page.Size, err)
				}
				for _, e := range page.Entries {
					names, cookie = append(names, e.Name), e.Cookie
				}
			}
			if slices.Sort(names); len(names) != 152 || len(slices.Compact(names)) != 152 {
				t.Errorf("count %d: listed %q", count, names)
			}
		}
		if c.Version == 3 {
			expectStatus(t, "READDIR", errOf(c.ReadDir(dir, 0, 110)), nfs.NFSStatusTooSmall)
			expectStatus(t, "READDIRPLUS", errOf(c.ReadDirPlus(dir, 0, 200, 200)), nfs.NFSStatusTooSmall)
		}
	})
}

func TestAnyCookieVerifierIsAccepted(t *testing.T) {
	c := start(t, card, server.Config{}).dial(t, "tcp", 3)
	var args xdr.Encoder
	args.Opaque(c.handle("p2"))
	args.Uint64(2, 0xBAD)
	args.Uint32(4096)
	if reply, err := c.Call(rpc.NFS, 3, uint32(nfs.NFSProcedureReadDir), args.Bytes()); err != nil || reply.Uint32() != 0 {
		t.Errorf("refused: %v", err)
	}
}

func TestUBootsSpareWordIsIgnored(t *testing.T) {
	c := start(t, card, server.Config{}).dial(t, "udp", 3)
	var args xdr.Encoder
	args.Opaque(c.handle("p2/etc/hostname"))
	args.Uint32(0, 0, 1024, 0)
	reply, err := c.Call(rpc.NFS, 3, uint32(nfs.NFSProcedureRead), args.Bytes())
	if err != nil || reply.Uint32() != 0 || !bytes.HasSuffix(reply.Rest(), []byte("board\n\x00\x00")) {
		t.Errorf("refused: %v", err)
	}
}

func TestTheSameXIDWithAnotherBodyIsANewCall(t *testing.T) {
	c := start(t, card, server.Config{}).dial(t, "udp", 2)
	top := c.handle(".")
	c.XID = 1
	expectStatus(t, "p1", errOf3(c.Lookup(top, "p1")), nfs.NFSStatusOk)
	c.XID = 1
	expectStatus(t, "p9", errOf3(c.Lookup(top, "p9")), nfs.NFSStatusNoEnt)
}

func TestWhatDoesNotFitIsClampedOrScaled(t *testing.T) {
	huge := testimage.File("huge", 1)
	huge.Size = 5 << 30
	huge.Chunks[0].Offset = huge.Size - 1
	path := testimage.Ext(t, 12<<40, volumetest.Tree{huge, testimage.File("old", 0), testimage.File("new", 0)},
		"-t", "ext4", "-b", "4096", "-T", "largefile4", "-O", "^has_journal,^resize_inode,sparse_super2", "-E", "packed_meta_blocks=1")
	testenv.RunWithInput(t, "sif old mtime @-1000\nsif new mtime @3000000000\nsif huge mtime @5000000000\n", "debugfs", "-w", path)
	start(t, path, server.Config{}).eachWay(t, func(t *testing.T, c client) {
		handle, attr := c.find("huge")
		if want := map[rpc.Version]uint64{2: math.MaxUint32, 3: 5 << 30}[c.Version]; attr.Size != want {
			t.Errorf("size %d, want %d", attr.Size, want)
		}
		for name, want := range map[string]int64{"old": 0, "new": 3_000_000_000, "huge": math.MaxUint32} {
			if _, attr := c.find(name); !attr.Modified.Equal(time.Unix(want, 0)) {
				t.Errorf("%s was modified %v", name, attr.Modified)
			}
		}
		if space, err := c.Space(handle); err != nil || space.Total < 11<<40 || space.Total > 12<<40 || space.Available < 11<<40 {
			t.Errorf("space %+v, %v", space, err)
		}
	})
}

func TestEachVolumeDescribesItself(t *testing.T) {
	s := start(t, card, server.Config{})
	c := s.dial(t, "tcp", 3)
	const links = nfs.FSInfoPropertyLink | nfs.FSInfoPropertySymlink
	fat, err := c.Limits(c.handle("p1"))
	if err != nil || !fat.CaseInsensitive || !fat.CasePreserving || fat.Properties&links != 0 || fat.MaxFileSize != 1<<32-1 || fat.MaxRead != mib {
		t.Errorf("FAT: %+v, %v", fat, err)
	}
	c = s.dial(t, "udp", 3)
	ext, err := c.Limits(c.handle("p2"))
	if err != nil || ext.CaseInsensitive || ext.Properties&links != links || ext.MaxName != 255 || ext.MaxRead != 32<<10 {
		t.Errorf("ext2 over UDP: %+v, %v", ext, err)
	}
	const read, lookup = 1, 2
	for path, want := range map[string]uint32{"p2/etc": read | lookup, "p2/etc/hostname": read} {
		if got, err := c.Access(c.handle(path)); err != nil || got != want {
			t.Errorf("ACCESS of %s: %#x, %v", path, got, err)
		}
	}
}
