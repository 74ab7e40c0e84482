package main

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// BenchmarkRemoteStream reads a large file of a 4 GiB ext4 image over a link of 50 MB/s and 100 ms, with an
// empty cache. The time includes opening the image.
func BenchmarkRemoteStream(b *testing.B) {
	const size, rate, roundTrip = 512 * mib, 50_000_000, 100 * time.Millisecond
	image := testimage.Ext(b, 4<<30, volumetest.Tree{testimage.File("large", size)}, "-t", "ext4")
	link, bucket := storetest.NewLink(b, rate), storetest.StartS3(b)
	testenv.Check(b, os.Link(image, filepath.Join(bucket.Dir, "disk.img")))
	profile := storetest.Profile{Name: "far", Server: bucket, Via: link.Route(bucket.Address, roundTrip)}
	storetest.Setenv(b, storetest.Environment(b, profile))
	web := "http://" + link.Route(storetest.StartWeb(b, filepath.Dir(image)).Address, roundTrip) + "/disk.img"

	measure := func(name string, read func(b *testing.B, cache string)) {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(size)
			before := link.Received()
			for b.Loop() {
				read(b, b.TempDir())
			}
			b.ReportMetric(100*float64(b.N)*size/b.Elapsed().Seconds()/rate, "%link")
			b.ReportMetric(float64(link.Received()-before)/float64(b.N)/mib, "MiB-fetched")
		})
	}
	for name, url := range map[string]string{"cat/http": web, "cat/s3": profile.URL("disk.img")} {
		measure(name, func(b *testing.B, cache string) {
			if run(b.Context(), []string{"cat", "--remote-cache-dir=" + cache, url + ":/large"}, io.Discard, os.Stderr) != 0 {
				b.FailNow()
			}
		})
	}
	measure("nfs/http", func(b *testing.B, cache string) { readOverNFS(b, web, cache) })
}

// readOverNFS has one READ under way at a time, so that all the reading ahead is the server's.
func readOverNFS(b *testing.B, url, cache string) {
	exports := new(adapter.Exports)
	drive, err := exports.Attach(b.Context(), "disk", url, adapter.Options{
		Container: container.Options{Remote: remote.Options{CacheDir: cache, Patience: servingPatience}},
	})
	testenv.Check(b, err)
	defer drive.Close(b.Context()) //nolint:errcheck // It only reads.
	s, err := server.Start(server.Config{Exports: exports, Address: "127.0.0.1:0"})
	testenv.Check(b, err)
	defer s.Shutdown(b.Context()) //nolint:errcheck // It only reads.
	conn, err := net.Dial("tcp", s.Addrs()[0].String())
	testenv.Check(b, err)
	defer conn.Close()
	c := &nfsclient.Client{Client: rpc.NewClient(conn, time.Minute), Version: 3}
	c.Credential.Flavor = nfs.AuthFlavorUnix
	top, err := c.Mount("/disk")
	testenv.Check(b, err)
	file, attr, err := c.Lookup(top, "large")
	for off := uint64(0); err == nil && off < attr.Size; off += mib {
		_, _, err = c.Read(file, off, mib)
	}
	testenv.Check(b, err)
}
