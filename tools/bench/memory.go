//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"os"
	"slices"
)

var memoryFormats = []string{"ext4", "exfat", "fat32"}

// memory prints the resident size when idle, and its peaks in making, walking and removing a million files.
func (b bench) memory() {
	for _, format := range memoryFormats {
		b.manyFiles(format, 1000, true)
	}
	// A directory of FAT32 holds only 65,536 entries.
	b.manyFiles("ext4", 1, true)
	b.manyFiles("exfat", 1, true)
}

// manyFiles spreads a million files over some folders. Each later stage has a new server, and so a peak of its own.
// It takes minutes, so -servers can choose the formats.
func (b bench) manyFiles(format string, dirs int, laterStages bool) {
	if !slices.Contains(b.servers, format) {
		return
	}
	var options []string
	if format == "ext4" {
		options = []string{"-N", "1100000"}
	}
	image, folders, files := b.makeImage(format, 4*imageSize, options...), make([][]byte, dirs), 1_000_000/b.shrink/dirs
	fmt.Printf("%-6s %4d × %7d files:", format, dirs, files)
	stage := func(name string, work func(session)) {
		t, r := b.serve(format, image), rates{}
		s := t.connect()
		if folders[0] == nil {
			fmt.Printf(" idle %.0f MiB", t.memory("VmRSS"))
		}
		r.time(name, dirs*files, func() { work(s) })
		fmt.Printf("; %s %.0f MiB at %.0f file/s", name, t.memory("VmHWM"), r[name])
		must(s.Close())
		t.stop()
	}
	stage("making", func(s session) {
		for i := range folders {
			folders[i] = s.first.make(mkdir, s.root, fmt.Sprint(i))
			s.fill(folders[i], files, 128)
		}
	})
	if laterStages {
		stage("walking", func(s session) {
			s.spread(dirs, 4, func(w *caller, i int) {
				w.expectEntries(folders[i], files)
				w.nfs(lookup, on(folders[i]).opaque([]byte(fileName(i%files))))
			})
		})
		stage("removing", func(s session) {
			s.spread(dirs*files, 128, func(w *caller, i int) { w.nfs(remove, on(folders[i/files]).opaque([]byte(fileName(i%files)))) })
		})
	}
	fmt.Println()
	must(os.Remove(image))
}
