//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
)

const manyFiles = 20_000

// readOnlyImages are shell commands that put the folder $1 into the image $0. $2 is imgnfs. The first
// is the one to compare with.
var readOnlyImages = []struct{ format, script string }{
	{"ext2", `mke2fs -q -t ext2 -b 4096 "$0" 1G && "$2" cp "$1/." "$0:/"`},
	{"ntfs", `truncate -s 1G "$0" && mkntfs -qFQ "$0" && mkdir "$0.mnt" && ntfs-3g -o big_writes "$0" "$0.mnt" &&
		cp -r "$1/." "$0.mnt" && umount "$0.mnt"`},
	{"xfs", `truncate -s 1G "$0" && mkfs.xfs -q "$0" && mkdir "$0.mnt" && mount -o loop "$0" "$0.mnt" &&
		cp -r "$1/." "$0.mnt" && umount "$0.mnt"`},
	{"iso9660", `xorriso -outdev "$0" -map "$1" /`},
	{"udf", `genisoimage -quiet -udf -o "$0" "$1"`},
	{"squashfs", `mksquashfs "$1" "$0" -quiet -no-progress -comp zstd`},
	// Only xorriso makes HFS+, beside a disc. Its Apple map says in which block the volume starts.
	{"hfsplus", `xorriso -outdev "$0.iso" -hfsplus on -map "$1" / &&
		name=$(grep -abo -m1 Apple_HFS "$0.iso" | head -1 | cut -d: -f1) &&
		block=$(od -An -tu4 --endian=big -j $((name - 40)) -N4 "$0.iso") &&
		size=$(od -An -tu2 --endian=big -j2 -N2 "$0.iso") && tail -c +$((block * size + 1)) "$0.iso" >"$0" && rm "$0.iso"`},
}

func (b bench) readOnlyTree() string {
	tree := filepath.Join(b.dir, "tree")
	for _, files := range []int{smallFiles, manyFiles} {
		dir := filepath.Join(tree, fmt.Sprint(files))
		must(os.MkdirAll(dir, 0o755))
		for i := range files {
			must(os.WriteFile(filepath.Join(dir, fileName(i)), content(i, 100), 0o644))
		}
	}
	big, err := os.Create(filepath.Join(tree, "big"))
	must(err)
	for i := range bigFileMiB {
		_, err := big.Write(content(i<<20, 1<<20))
		must(err)
	}
	must(big.Close())
	return tree
}

// readOnly prints each read-only format's rates as a ratio to ext2's, and how a lookup's cost grows.
func (b bench) readOnly() {
	tree := b.readOnlyTree()
	var targets []*target
	for _, row := range readOnlyImages {
		image := filepath.Join(b.dir, row.format+".img")
		run("sh", "-c", row.script, image, tree, b.program)
		targets = append(targets, b.serve(row.format, image, "--rw=false"))
	}
	run("sync")
	runs := map[string][]rates{}
	// The first run fills the caches.
	for i := range 1 + b.runs {
		for _, t := range targets {
			s := t.connect()
			if r := s.measureReading(); i > 0 {
				runs[t.name] = append(runs[t.name], r)
			}
			must(s.Close())
		}
	}
	ext2 := medians(runs[targets[0].name])
	for _, t := range targets {
		t.stop()
		r := medians(runs[t.name])
		fmt.Printf("%-8s lookup-16 %.2f, list %.2f, read-seq %.2f of ext2's; a lookup among %d names costs ×%.2f\n", t.name,
			r["lookup-16"]/ext2["lookup-16"], r["list"]/ext2["list"], r["read-seq"]/ext2["read-seq"], manyFiles, r["lookup-16"]/r["lookup-many"])
	}
}

func (s session) measureReading() rates {
	find := func(name string) []byte { return s.first.find(s.root, name) }
	r := s.measureNames(find(fmt.Sprint(smallFiles)), smallFiles)
	r["lookup-many"] = s.measureNames(find(fmt.Sprint(manyFiles)), manyFiles)["lookup-16"]
	stream := s.newTrial(1)
	stream.big = find("big")
	maps.Copy(r, stream.measure("read-seq"))
	return r
}
