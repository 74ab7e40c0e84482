package ntfs_test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/formats/ntfs"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// BenchmarkBesideExt4 gives both engines the same tree, with warm caches.
func BenchmarkBesideExt4(b *testing.B) {
	tree, listed := volumetest.Tree{testimage.File("large", 32*mib)}, map[int][]string{}
	for _, count := range []int{2000, 20_000} {
		tree = append(tree, testimage.Dir(fmt.Sprint(count)))
		for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(count) {
			listed[count] = append(listed[count], fmt.Sprintf("Holiday photo %05d.jpeg", i))
			tree = append(tree, testimage.File(fmt.Sprintf("%d/Holiday photo %05d.jpeg", count, i), 0))
		}
	}
	extImage := testimage.Ext(b, 128*mib, tree, "-t", "ext4", "-b", "4096", "-N", "23000")
	// This indexes the directories, which mke2fs does not.
	testenv.Run(b, "sh", "-c", `e2fsck -fyD "$0" || [ $? = 1 ]`, extImage)
	ext, err := ext2.Open(testimage.Region(b, extImage, nil), ext2.Options{})
	testenv.Check(b, err)
	ownImage := testimage.NTFS(b, 128*mib, tree)
	own, err := ntfs.Open(testimage.Region(b, ownImage, nil), ntfs.Options{})
	testenv.Check(b, err)
	for name, image := range map[string]string{"ext4": extImage, "NTFS": ownImage} {
		b.Run("LookupOverNFS/"+name, func(b *testing.B) { lookUpOverNFS(b, image, listed) })
	}

	run := func(name, path string, step func(v volume.Volume, node volume.Ref, i int) error) {
		for _, v := range []volume.Volume{ext, own} {
			attr := volumetest.Find(b, v, path)
			node := attr.Ref
			if attr.Type == volume.Directory {
				testenv.Check(b, listInPages(v, node, volume.WithAttrs))
			}
			b.Run(name+"/"+v.Info().Format, func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					if err := step(v, node, i); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
	for _, count := range []int{2000, 20_000} {
		run(fmt.Sprint("Lookup", count), fmt.Sprint(count), func(v volume.Volume, dir volume.Ref, i int) error {
			_, err := v.Lookup(dir, listed[count][i%count])
			return err
		})
	}
	for detail, name := range []string{volume.NamesOnly: "ListNames", volume.WithAttrs: "ListAttrs"} {
		run(name, "20000", func(v volume.Volume, dir volume.Ref, _ int) error { return listInPages(v, dir, volume.Detail(detail)) })
	}
	buffer := make([]byte, mib)
	run("ReadMiB", "large", func(v volume.Volume, file volume.Ref, i int) error {
		_, _, err := v.Read(file, buffer, int64(i%32)*mib)
		return err
	})
}

func listInPages(v volume.Volume, dir volume.Ref, detail volume.Detail) (err error) {
	const page = 200
	for from, count := volume.Cookie(0), page; count == page && err == nil; {
		count = 0
		err = v.List(dir, from, detail, func(e *volume.Entry) bool {
			from, count = e.Next, count+1
			return count < page
		})
	}
	return err
}

// lookUpOverNFS asks the two directories in turn, so that both meet the same noise, and reports the median costs.
func lookUpOverNFS(b *testing.B, path string, listed map[int][]string) {
	image, err := adapter.Open(path, adapter.Options{})
	testenv.Check(b, err)
	defer image.Close()
	var exports adapter.Exports
	testenv.Check(b, exports.Add("disk", image))
	s, err := server.Start(server.Config{Exports: &exports, Address: "127.0.0.1:0"})
	testenv.Check(b, err)
	defer func() { testenv.Check(b, s.Shutdown(b.Context())) }()
	conn, err := net.Dial("tcp", s.Addrs()[0].String())
	testenv.Check(b, err)
	defer conn.Close()
	client := nfsclient.Client{Client: rpc.NewClient(conn, time.Minute), Version: 3}
	client.Credential.Flavor = nfs.AuthFlavorUnix
	dirs, costs := map[int]nfsclient.Handle{}, map[int][]time.Duration{}
	for count := range listed {
		dirs[count], err = client.Mount(fmt.Sprint("/disk/", count))
		testenv.Check(b, err)
	}
	for i := 0; b.Loop(); i++ {
		for count, names := range listed {
			start := time.Now()
			_, _, err := client.Lookup(dirs[count], names[i%count])
			costs[count] = append(costs[count], time.Since(start))
			testenv.Check(b, err)
		}
	}
	median := func(count int) float64 {
		return float64(slices.Sorted(slices.Values(costs[count]))[len(costs[count])/2])
	}
	b.ReportMetric(median(2000), "ns/among-2000")
	b.ReportMetric(median(20_000)/median(2000), "growth")
}
