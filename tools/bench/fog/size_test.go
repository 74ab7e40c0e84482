//go:build linux

package fog

import (
	"encoding/binary"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var diskGiB = flag.Int64("gib", 20, "the size of the disk whose memory is measured")

// BenchmarkBlockSize stores Go's own sources as an ext4 image, and reads one small file of it from two stores
// that are 25 ms away.
func BenchmarkBlockSize(b *testing.B) {
	imgnfs := build(b)
	image := makeExt4(b, filepath.Join(strings.TrimSpace(testenv.Run(b, "go", "env", "GOROOT")), "src"), 1024)
	server, link := storetest.StartS3(b), storetest.NewLink(b, int64(*rate*1e6/8))
	direct := storetest.Profile{Name: "store", Server: server}
	far := storetest.Profile{Name: "store", Server: server, Via: link.Route(server.Address, 25*time.Millisecond)}
	for _, blockSize := range []string{"64K", "128K", "256K", "512K", "1M", "4M"} {
		b.Run(blockSize, func(b *testing.B) {
			for b.Loop() {
				disk, prefix := filepath.Join(b.TempDir(), "disk.fog"), "s3://"+storetest.Bucket+"/"+blockSize
				imgnfs.env = storetest.Environment(b, direct)
				imgnfs.run("fog", "put", image, disk, "--need=2", "--block-size="+blockSize, "--store", prefix+"/a?profile=store", prefix+"/b?profile=store")
				imgnfs.env = storetest.Environment(b, far)
				before := link.Received()
				b.ReportMetric(imgnfs.run("cat", disk+":/net/http/doc.go").took.Seconds(), "small-s")
				b.ReportMetric(float64(link.Received()-before)/mib, "small-MiB")
			}
			var objects, stored float64
			testenv.Check(b, filepath.WalkDir(filepath.Join(server.Dir, blockSize, "a"), func(_ string, entry fs.DirEntry, err error) error {
				if err == nil && entry.Type().IsRegular() {
					info, _ := entry.Info()
					objects, stored = objects+1, stored+float64(info.Size())
				}
				return err
			}))
			b.ReportMetric(objects/float64(b.N), "objects/store")
			b.ReportMetric(stored/mib/float64(b.N), "MiB/store")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkMemory gives the most that each command has resident. Every block of the disk is distinct, so the index and
// the listings are as large as they can be. Only the first 256 MiB are noise, which fills the transfers' buffers and not the host's disk.
// It still takes 7 GiB there.
func BenchmarkMemory(b *testing.B) {
	imgnfs, dir := build(b), b.TempDir()
	image, disk := filepath.Join(dir, "disk.img"), filepath.Join(dir, "disk.fog")
	file, err := os.Create(image)
	testenv.Check(b, err)
	defer file.Close()
	_, err = file.Write(noise(256 * mib))
	for off := int64(256 * mib); off < *diskGiB<<30 && err == nil; off += 256 << 10 {
		_, err = file.WriteAt(binary.BigEndian.AppendUint64(nil, uint64(off)), off)
	}
	testenv.Check(b, err)
	measure := func(step string, args ...string) {
		b.ReportMetric(float64(imgnfs.run(args...).maxRSS)/mib, step+"-MiB")
	}
	for b.Loop() {
		put := []string{"fog", "put", image, disk, "--need=2"}
		for i := range 3 {
			put = append(put, fmt.Sprintf("--store=%s/store%d", dir, i))
		}
		measure("put", put...)
		_, err = file.WriteAt([]byte("changed"), 0)
		testenv.Check(b, err)
		measure("put-again", put...)
		measure("repair", "fog", "repair", disk)
		measure("prune", "fog", "prune", disk, "--keep=1")
		measure("flatten", "flatten", "--replace", "--remote-cache=256M", disk, filepath.Join(dir, "flat.img"))
	}
}
