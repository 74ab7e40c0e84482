//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

const (
	copyOutTarget = 1.2
	copyInTarget  = 1.5
)

// copier is a shell command that copies between the image $0 and the folder $1. $2 is imgnfs.
type copier struct{ name, script string }

var (
	imgnfsOut = copier{"imgnfs", `"$2" cp "$0:/" "$1"`}
	debugfs   = copier{"debugfs", `debugfs -R "rdump / $1" "$0"`}
	mcopyOut  = copier{"mcopy", `mcopy -s -m -i "$0" :: "$1"`}
	sevenZip  = copier{"7zz", `7zz x -y -bd -o"$1" "$0"`}
)

const (
	makeExt4 = `mke2fs -q -t ext4 -b 4096 "$0" 512M`
	makeFAT  = `mkfs.fat -F 32 -s 8 -C "$0" 524288`
	imgnfsIn = ` && "$2" cp "$1/." "$0:/"`
)

// copyOutRow is an image, as in readOnlyImages, and the other programs that read it.
type copyOutRow struct {
	format, script string
	peers          []copier
}

func copyOutRows() []copyOutRow {
	rows := []copyOutRow{
		{"ext2", `mke2fs -q -t ext2 -b 4096 -d "$1" "$0" 512M`, []copier{debugfs, sevenZip}},
		{"ext4", `mke2fs -q -t ext4 -b 4096 -d "$1" "$0" 512M`, []copier{debugfs, sevenZip}},
		{"fat32", makeFAT + imgnfsIn, []copier{mcopyOut, sevenZip}},
		{"exfat", `truncate -s 512M "$0" && mkfs.exfat -c 4K "$0"` + imgnfsIn, nil},
		{"squashfs-gzip", `mksquashfs "$1" "$0" -quiet -no-progress -Xcompression-level 4`, []copier{sevenZip}},
	}
	for _, image := range readOnlyImages[1:] {
		row := copyOutRow{image.format, image.script, []copier{sevenZip}}
		switch image.format {
		case "xfs":
			row.peers = nil
		case "squashfs":
			row.format, row.script = "squashfs-zstd", row.script+" -Xcompression-level 3"
		}
		rows = append(rows, row)
	}
	return rows
}

// copies prints the speed of `imgnfs cp` as a ratio to the fastest other program's, out of each format into
// tmpfs, and from there into ext4 and FAT.
func (b bench) copies() {
	memory := filepath.Join(b.dir, "memory")
	must(os.Mkdir(memory, 0o755))
	must(syscall.Mount("tmpfs", memory, "tmpfs", 0, ""))
	defer func() { must(syscall.Unmount(memory, 0)) }()
	source, back, image := filepath.Join(memory, "source"), filepath.Join(memory, "back"), filepath.Join(b.dir, "cp.img")
	tree := writeMixedTree(source)
	empty := func() {
		must(os.RemoveAll(back))
		must(os.Mkdir(back, 0o755))
	}
	for _, row := range copyOutRows() {
		run("sh", "-c", row.script, image, source, b.program)
		syscall.Sync()
		b.race("out of "+row.format, copyOutTarget, append([]copier{imgnfsOut}, row.peers...), image, back, empty, func(c copier) {
			switch {
			case c == imgnfsOut:
				tree.expectOnlyIn(back, row.format)
			case row.format == "hfsplus":
				// 7zz adds a folder with the volume's name.
				tree.expectIn(filepath.Join(back, "ISOIMAGE"), c.name)
			default:
				tree.expectIn(back, c.name)
			}
		})
		must(os.RemoveAll(image))
		must(os.RemoveAll(image + ".mnt"))
	}

	remove := func() {
		must(os.RemoveAll(image))
		syscall.Sync()
	}
	checkWith := func(checker string, reader copier) func(copier) {
		return func(c copier) {
			empty()
			run("sh", "-c", checker+` "$0" && `+reader.script, image, back)
			tree.expectOnlyIn(back, c.name)
		}
	}
	// Each makes the volume, and ends with the image flushed. Only mcopy would not do that by itself.
	b.race("into ext4", copyInTarget, []copier{{"imgnfs", makeExt4 + imgnfsIn}, {"mke2fs -d", `mke2fs -q -t ext4 -b 4096 -d "$1" "$0" 512M`}},
		image, source, remove, checkWith("e2fsck -fn", debugfs))
	b.race("into fat32", 0, []copier{{"imgnfs", makeFAT + imgnfsIn}, {"mcopy", makeFAT + ` && mcopy -s -m -i "$0" "$1"/* :: && sync "$0"`}},
		image, source, remove, checkWith("fsck.fat -n", mcopyOut))
	remove()
}

// race has the copiers take turns, checks the last copy of each, and compares the first copier with the best of the rest.
func (b bench) race(title string, target float64, copiers []copier, image, folder string, prepare func(), check func(copier)) {
	runs := make([]rates, b.runs)
	for i := range runs {
		runs[i] = rates{}
		for _, c := range copiers {
			prepare()
			runs[i].time(c.name, copiedFiles, func() { run("sh", "-c", c.script, image, folder, b.program) })
			if i == b.runs-1 {
				check(c)
			}
		}
	}
	middle := medians(runs)
	own := middle[copiers[0].name]
	fmt.Printf("%-20s %6.0f files/s", title, own)
	if len(copiers) == 1 {
		fmt.Println(", and none of debugfs, mcopy and 7zz reads it")
		return
	}
	var ratios []float64
	for _, c := range copiers[1:] {
		ratios = append(ratios, own/middle[c.name])
		fmt.Printf(", %.2f of %s", own/middle[c.name], c.name)
	}
	if slices.Min(ratios) < target {
		fmt.Printf("; short of %.1f", target)
	}
	fmt.Println()
}
