//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"log"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

var scales = map[string]func(bench){
	"card":        bench.card,
	"clients":     bench.clients,
	"connections": bench.connections,
	"cp":          bench.copies,
	"directories": bench.directories,
	"fuse":        bench.fuse,
	"gap":         bench.gap,
	"layers":      bench.layers,
	"memory":      bench.memory,
	"nfsd":        bench.besideNFSD,
	"read-only":   bench.readOnly,
	"slow-disk":   bench.slowDisk,
	"small":       bench.small,
	"start":       bench.firstRead,
}

func scaleNames() []string { return slices.Sorted(maps.Keys(scales)) }

func (b bench) scale(names []string) {
	if slices.Contains(names, "all") {
		names = scaleNames()
	}
	for _, name := range names {
		if scales[name] == nil {
			log.Fatalf("-scale: %q is not one of %v", name, scaleNames())
		}
		fmt.Printf("== %s\n", name)
		scales[name](b)
	}
}

func (s session) fill(dir []byte, files, depth int) {
	s.spread(files, depth, func(w *caller, i int) { w.make(create, dir, fileName(i)) })
}

// directories prints how the cost of one operation grows from a directory of 2,000 files.
func (b bench) directories() {
	for _, format := range []string{"ext2", "ext4", "fat32", "exfat"} {
		sizes, options := []int{smallFiles, 20_000}, []string(nil)
		if format == "ext4" || format == "exfat" {
			sizes = append(sizes, 200_000)
		}
		if format[:3] == "ext" {
			options = []string{"-N", "300000"}
		}
		runs := map[int][]rates{}
		for range b.runs {
			image := b.makeImage(format, imageSize, options...)
			t := b.serve(format, image)
			s := t.connect()
			for _, files := range sizes {
				r, dir := rates{}, s.newFolder()
				r.time("create", files, func() { s.fill(dir, files, 16) })
				maps.Copy(r, s.measureNames(dir, files))
				runs[files] = append(runs[files], r)
			}
			must(s.Close())
			t.stop()
			must(os.Remove(image))
		}
		small := medians(runs[smallFiles])
		for _, files := range sizes[1:] {
			large := medians(runs[files])
			fmt.Printf("%-6s %7d files: create ×%.2f, lookup ×%.2f, list ×%.2f\n",
				format, files, small["create"]/large["create"], small["lookup-16"]/large["lookup-16"], small["list"]/large["list"])
		}
	}
}

// firstRead times a start on a huge sparse image that is not in the host's cache, to the first READ's reply.
func (b bench) firstRead() {
	for _, format := range []string{"ext4", "exfat", "fat32"} {
		size := int64(2 << 40)
		if format == "fat32" {
			size = 256 << 30
		}
		image := b.makeImage(format, size)
		t := b.serve(format, image)
		s := t.connect()
		file := s.first.make(create, s.root, "file")
		s.first.write(file, 0, content(0, pageSize), fileSync)
		must(s.Close())
		t.stop()
		run("dd", "of="+image, "oflag=nocache", "conv=notrunc,fdatasync", "count=0")

		start := time.Now()
		t = b.serve(format, image)
		s = t.connect()
		s.first.expect(file, 0, content(0, pageSize))
		fmt.Printf("%-6s %4d GiB: first read after %v\n", format, size>>30, time.Since(start).Round(time.Millisecond))
		must(s.Close())
		t.stop()
		must(os.Remove(image))
	}
}

// clients prints the throughput of small reads as connections are added, each with one call in flight.
func (b bench) clients() {
	t := b.start("ext2")
	defer t.stop()
	s := t.connect()
	defer s.Close()
	file := s.first.make(create, s.root, "file")
	s.first.write(file, 0, content(0, pageSize), fileSync)
	counts, runs := []int{1, 4, 16, 64, 256}, make([]rates, b.runs)
	for i := range runs {
		runs[i] = rates{}
		for _, clients := range counts {
			const calls = 5 * smallCalls
			var all sync.WaitGroup
			var done atomic.Int64
			runs[i].time(fmt.Sprint(clients), calls, func() {
				for range clients {
					all.Go(func() {
						c := dial(t.nfsAddress)
						defer c.Close()
						for w := c.caller(0); done.Add(1) <= calls; {
							w.expect(file, 0, content(0, pageSize))
						}
					})
				}
				all.Wait()
			})
		}
	}
	middle := medians(runs)
	peak := slices.Max(slices.Collect(maps.Values(middle)))
	for _, clients := range counts {
		rate := middle[fmt.Sprint(clients)]
		fmt.Printf("%3d clients: %6.0f op/s, %3.0f%% of the peak\n", clients, rate, 100*rate/peak)
	}
}
