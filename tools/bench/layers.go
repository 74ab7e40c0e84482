//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"text/tabwriter"
)

// Each run of the layers is layerRounds rounds, of workloads that are layerShrink times smaller.
const layerRounds, layerShrink = 2, 8

type layer struct {
	name string
	// script puts the raw image $1 into the container $0, whose name then has the suffix.
	script, suffix string
	isRaw          bool
}

// The first is the one to compare with, and the second shows the noise.
var layerKinds = []layer{
	{name: "raw", script: `qemu-img convert -O raw "$1" "$0"`, isRaw: true},
	{name: "raw-again", script: `qemu-img convert -O raw "$1" "$0"`, isRaw: true},
	{name: "qcow2", script: `qemu-img convert -O qcow2 "$1" "$0"`},
	{name: "vhd-fixed", script: `qemu-img convert -O vpc -o subformat=fixed,force_size "$1" "$0"`},
	{name: "vhd", script: `qemu-img convert -O vpc -o force_size "$1" "$0"`},
	{name: "vhdx", script: `qemu-img convert -O vhdx "$1" "$0"`},
	{name: "vmdk", script: `qemu-img convert -O vmdk "$1" "$0"`},
	{name: "vdi", script: `qemu-img convert -O vdi "$1" "$0"`},
	{name: "android", script: `img2simg "$1" "$0"`},
	{name: "split", script: `split -b 100M -a 3 --numeric-suffixes=1 --filter='dd bs=1M iflag=fullblock conv=sparse of="$FILE"' "$1" "$0."`, suffix: ".001"},
	{name: "ova", script: `cd "${0%/*}" && qemu-img convert -O vmdk "$1" disk.vmdk && tar --remove-files -cf "$0" disk.vmdk`},
}

// inBase are the workloads that are run a second time, on files that the container holds.
var inBase = []string{"getattr-32", "read-seq", "read-4k-16", "lookup-16", "list", "remove-16"}

func baseRow(workload string) string { return workload + ", in the base" }

// makeBase returns a raw image with a large file, and a folder of small ones for each round to remove.
func (b bench) makeBase(folders int) string {
	image := b.makeImage("ext2", imageSize/2, "-N", "100000")
	server := b.serve("base", image)
	defer server.stop()
	t := server.connect().newTrial(b.shrink)
	defer t.Close()
	t.top = t.root
	t.first.make(create, t.top, "big")
	t.bigFile()
	for i := range folders {
		_, fill := t.creates(t.first.make(mkdir, t.root, fmt.Sprint(i)), t.files, 16)
		fill()
	}
	return image
}

func (b bench) serveLayer(kind layer, base string) *target {
	path := filepath.Join(b.dir, kind.name+".img")
	run("sh", "-c", kind.script, path, base)
	// How a file was written decides the size of its pages in the host's cache, so all are read anew.
	run("sh", "-c", `for f in "$0"*; do dd of="$f" oflag=nocache conv=notrunc,fdatasync count=0; done`, path)
	if kind.isRaw {
		return b.serve(kind.name, path)
	}
	return b.serve(kind.name, path+kind.suffix, "--overlay="+path+".overlay")
}

// layers compares an overlay on each uncompressed container with a raw image. -servers may name some of them.
func (b bench) layers() {
	b.shrink *= layerShrink
	isNamed := func(kind layer) bool { return slices.Contains(b.servers, kind.name) }
	base := b.makeBase(layerRounds * b.runs)
	var names []string
	var servers []*target
	var written, stored []*trial
	for i, kind := range layerKinds {
		if i > 0 && !isNamed(kind) && slices.ContainsFunc(layerKinds, isNamed) {
			continue
		}
		server := b.serveLayer(kind, base)
		defer server.stop()
		s := server.connect()
		defer s.Close()
		old := s.newTrial(b.shrink)
		old.big = s.first.find(s.root, "big")
		old.measure("read-seq") // This fills the host's cache.
		names, servers, written, stored = append(names, kind.name), append(servers, server), append(written, s.newTrial(b.shrink)), append(stored, old)
	}
	r := rounds{}
	for round := range layerRounds * b.runs {
		log.Printf("round %d of %d", round+1, layerRounds*b.runs)
		for _, t := range stored {
			t.folder = t.first.find(t.root, fmt.Sprint(round))
		}
		for _, w := range b.chosenWorkloads() {
			r.play(names, func(i int) rates { return b.takeTurn(w, servers[i], written[i]) })
			if slices.Contains(inBase, w.name) {
				r.play(names, func(i int) rates { return rates{baseRow(w.name): b.takeTurn(w, servers[i], stored[i])[w.name]} })
			}
		}
	}
	printLayers(r, names)
}

func printLayers(r rounds, names []string) {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "target 0.9\t")
	for _, name := range names {
		fmt.Fprint(table, name, "\t")
	}
	fmt.Fprintln(table, "all overlays\t")
	for _, w := range workloads {
		for _, row := range []string{w.name, baseRow(w.name)} {
			if r[row] == nil {
				continue
			}
			var overlays []float64
			fmt.Fprintf(table, "%s\t%.0f\t", row, r.median(row, names[0]))
			for _, name := range names[1:] {
				ratio := r.ratio(row, name, names[0]).median
				if fmt.Fprintf(table, "%.2f\t", ratio); name != layerKinds[1].name || len(names) == 2 {
					overlays = append(overlays, ratio)
				}
			}
			fmt.Fprintf(table, "%v\t\n", quartilesOf(overlays))
		}
	}
	must(table.Flush())
}
