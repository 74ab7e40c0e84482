package optical_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/formats/iso9660"
	"github.com/imgnfs/imgnfs/formats/udf"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const largeSize = 32 * testimage.MiB

// BenchmarkBesideExt2 gives each engine the same tree, with warm caches.
func BenchmarkBesideExt2(b *testing.B) {
	tree, names := volumetest.Tree{testimage.File("large", largeSize)}, map[int][]string{}
	for _, count := range []int{2000, 20_000} {
		tree = append(tree, testimage.Dir(fmt.Sprint(count)))
		for i := range count {
			// A prime stride scatters the lookups.
			names[count] = append(names[count], fmt.Sprintf("%05d-photo.jpeg", i*7919%count))
			tree = append(tree, testimage.File(fmt.Sprintf("%d/%05d-photo.jpeg", count, i), 0))
		}
	}
	must := func(v volume.Volume, err error) volume.Volume { testenv.Check(b, err); return v }
	ext, bridge := testimage.Ext(b, 96*testimage.MiB, tree, "-t", "ext2", "-b", "4096", "-N", "23000"), testimage.Disc(b, tree, "-R", "-udf")
	for _, v := range []volume.Volume{
		must(ext2.Open(testimage.Region(b, ext, nil), ext2.Options{})),
		must(iso9660.Open(testimage.Region(b, bridge, nil), iso9660.Options{})),
		must(udf.Open(testimage.Region(b, bridge, nil), udf.Options{})),
	} {
		format := v.Info().Format
		for _, count := range []int{2000, 20_000} {
			b.Run(fmt.Sprint("lookup/", count, "/", format), func(b *testing.B) {
				dir := volumetest.Find(b, v, fmt.Sprint(count)).Ref
				lookups(b, names[count], func(name string) error { _, err := v.Lookup(dir, name); return err })
			})
			b.Run(fmt.Sprint("lookup over NFS/", count, "/", format), func(b *testing.B) {
				client := serve(b, v)
				dir, err := client.Mount(fmt.Sprint("/disc/", count))
				testenv.Check(b, err)
				lookups(b, names[count], func(name string) error { _, _, err := client.Lookup(dir, name); return err })
			})
		}
		b.Run("list/"+format, func(b *testing.B) {
			dir := volumetest.Find(b, v, "2000").Ref
			for b.Loop() {
				testenv.Check(b, v.List(dir, 0, volume.WithAttrs, func(*volume.Entry) bool { return true }))
			}
		})
		b.Run("read/"+format, func(b *testing.B) {
			file, buffer := volumetest.Find(b, v, "large").Ref, make([]byte, testimage.MiB)
			b.SetBytes(testimage.MiB)
			for off := int64(0); b.Loop(); off = (off + testimage.MiB) % largeSize {
				_, _, err := v.Read(file, buffer, off)
				testenv.Check(b, err)
			}
		})
	}
}

func serve(b *testing.B, v volume.Volume) *nfsclient.Client {
	var exports adapter.Exports
	testenv.Check(b, exports.AddVolume("disc", v))
	s, err := server.Start(server.Config{Exports: &exports, Address: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler)})
	testenv.Check(b, err)
	conn, err := net.Dial("tcp", s.Addrs()[0].String())
	testenv.Check(b, err)
	b.Cleanup(func() { testenv.Check(b, errors.Join(conn.Close(), s.Shutdown(context.Background()))) })
	return &nfsclient.Client{Client: rpc.NewClient(conn, time.Minute), Version: 3}
}

func lookups(b *testing.B, names []string, find func(name string) error) {
	lookup := func(i int) {
		if err := find(names[i%len(names)]); err != nil {
			b.Fatal(err)
		}
	}
	for i := range names {
		lookup(i)
	}
	for i := 0; b.Loop(); i++ {
		lookup(i)
	}
}
