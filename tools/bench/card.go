//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"
)

const (
	cardStreamMiB   = 16
	cardTreeFolders = 12
	cardFolderFiles = 30
	cardListedFiles = 5000
)

// cardWorkload reads what no earlier turn has, or writes, in a folder of its round's own.
type cardWorkload struct {
	name, unit string
	work       func(t *trial) (amount int)
}

var cardWorkloads = []cardWorkload{
	{"read-32k-1", "MiB/s", func(t *trial) int { return t.readCold("stream-0", 32<<10, 1) }},
	{"read-1m-1", "MiB/s", func(t *trial) int { return t.readCold("stream-1", t.chunk, 1) }},
	{"read-1m-4", "MiB/s", func(t *trial) int { return t.readCold("stream-2", t.chunk, 4) }},
	{"read-tree", "file/s", (*trial).readTree},
	{"list", "entry/s", (*trial).listCold},
	{"write-seq", "MiB/s", (*trial).writeToCard},
	{"unpack-1", "file/s", func(t *trial) int { return t.unpack(2*cardFolderFiles, 1) }},
	{"unpack-16", "file/s", func(t *trial) int { return t.unpack(cardTreeFolders*cardFolderFiles, 16) }},
}

// smallContent is up to 16 kB, and follows from a name.
func smallContent(name string) []byte {
	var i int
	_, err := fmt.Sscanf(name, "measurement-%d.dat", &i)
	must(err)
	return content(i, 100+i*7001%16_000)
}

func (t *trial) readCold(name string, size, depth int) int {
	file := t.first.find(t.top, name)
	t.spread(t.mib<<20/size, depth, func(w *caller, i int) { w.expect(file, i*size, content(i*size, size)) })
	return t.mib
}

// readTree reads each file in the order of its listing, as cp -r does.
func (t *trial) readTree() (files int) {
	t.first.list(t.first.find(t.top, "tree"), func(_ string, dir []byte) {
		t.first.list(dir, func(name string, file []byte) {
			t.first.expect(file, 0, smallContent(name))
			files++
		})
	})
	if files != cardTreeFolders*cardFolderFiles {
		log.Fatalf("read %d files", files)
	}
	return files
}

// list visits a folder's entries, which it has from READDIRPLUS.
func (w *caller) list(dir []byte, visit func(name string, handle []byte)) {
	for cookie, verifier, atEnd := uint64(0), uint64(0), false; !atEnd; {
		r := &reply{bytes.Clone(w.nfs(readdirplus, on(dir).u64(cookie).u64(verifier).u32(32<<10, 64<<10)).rest)}
		r.skipAttrs()
		for verifier = r.u64(); r.u32() == 1; {
			r.u64()
			name, handle := string(r.opaque()), []byte(nil)
			cookie = r.u64()
			if r.skipAttrs(); r.u32() == 1 {
				handle = r.opaque()
			}
			if name[0] != '.' {
				visit(name, handle)
			}
		}
		atEnd = r.u32() == 1
	}
}

func (t *trial) listCold() int {
	t.first.expectEntries(t.first.find(t.top, "large"), t.files)
	return t.files
}

func (t *trial) writeToCard() int {
	file := t.first.make(create, t.top, "written")
	t.spread(2*t.mib<<20/t.chunk, 4, func(w *caller, i int) { w.write(file, i*t.chunk, content(i*t.chunk, t.chunk), unstable) })
	t.first.nfs(commit, on(file).u64(0).u32(0))
	return 2 * t.mib
}

// unpack makes each file with one stable write, as Linux's client does for a small one.
func (t *trial) unpack(files, depth int) int {
	dir := t.first.make(mkdir, t.top, fmt.Sprint("unpacked-", depth))
	t.spread(files, depth, func(w *caller, i int) {
		w.write(w.make(create, dir, fileName(i)), 0, smallContent(fileName(i)), fileSync)
	})
	return files
}

// cardTree makes the files that one round reads.
func (b bench) cardTree() string {
	tree := filepath.Join(b.dir, "card-tree")
	put := func(data []byte, path ...string) {
		name := filepath.Join(tree, filepath.Join(path...))
		must(os.MkdirAll(filepath.Dir(name), 0o755))
		must(os.WriteFile(name, data, 0o644))
	}
	var stream []byte
	for i := range cardStreamMiB / b.shrink {
		stream = append(stream, content(i<<20, 1<<20)...)
	}
	for i := range 3 {
		put(stream, fmt.Sprint("stream-", i))
	}
	for i := range cardTreeFolders * cardFolderFiles {
		put(smallContent(fileName(i)), "tree", fmt.Sprint(i/cardFolderFiles), fileName(i))
	}
	for i := range cardListedFiles / b.shrink {
		// These names need no alias on FAT, which mcopy takes quadratic time to find.
		put(nil, "large", fmt.Sprintf("DSC%05d.JPG", i))
	}
	return tree
}

// cardImage has a copy of the tree for each round, which another driver than imgnfs's has placed.
func (b bench) cardImage(format, tree string) string {
	script, options := `for i in $(seq "$2"); do mcopy -s -i "$0" "$1" "::$i"; done`, []string(nil)
	if format == "ext4" {
		script = `mkdir "$0.mnt"; mount -o loop "$0" "$0.mnt"; for i in $(seq "$2"); do cp -r "$1" "$0.mnt/$i"; done; umount "$0.mnt"`
		// The kernel would otherwise zero the tables while it is measured.
		options = []string{"-E", "lazy_itable_init=0"}
	}
	image := b.makeImage(format, imageSize, options...)
	run("sh", "-ec", script, image, tree, fmt.Sprint(b.runs))
	return image
}

func requestsRow(workload string) string { return workload + " requests" }

// card compares imgnfs with NFS-Ganesha on the kernel's ext4, each on a slow device of its own, with cold caches.
// -servers may add other builds, as FORMAT@PROGRAM.
func (b bench) card() {
	names := []string{"ganesha", "ext4", "fat32"}
	names = append(names, slices.DeleteFunc(slices.Clone(b.servers), func(name string) bool { return !strings.Contains(name, "@") })...)
	tree := b.cardTree()
	var cards []*card
	var trials []*trial
	for _, name := range names {
		build := b
		format, program, isOtherBuild := strings.Cut(name, "@")
		if isOtherBuild {
			build.program = program
		}
		start := func(device string) *target { return build.serve(name, device) }
		if name == "ganesha" {
			format, start = "ext4", ganesha
		}
		c := insertCard(b.cardImage(format, tree))
		defer c.eject()
		server := start(c.device)
		defer server.stop()
		if name != "ganesha" {
			server.export += "/p1"
		}
		t := &trial{session: server.connect(), mib: cardStreamMiB / b.shrink, files: cardListedFiles / b.shrink}
		defer t.Close()
		cards, trials = append(cards, c), append(trials, t)
	}
	r := rounds{}
	for round := 1; round <= b.runs; round++ {
		log.Printf("run %d of %d", round, b.runs)
		for _, w := range cardWorkloads {
			r.play(names, func(i int) rates { return cards[i].takeTurn(w, trials[i], round) })
		}
	}
	printCard(r, names)
}

func (c *card) takeTurn(w cardWorkload, t *trial, round int) rates {
	t.top = t.first.find(t.root, fmt.Sprint(round))
	run("sync")
	if !strings.HasPrefix(w.name, "write") && !strings.HasPrefix(w.name, "unpack") {
		run("blockdev", "--flushbufs", c.device)
	}
	r, before, amount := rates{}, c.requests.Load(), 0
	r.time(w.name, 1, func() { amount = w.work(t) })
	r[w.name] *= float64(amount)
	r[requestsRow(w.name)] = float64(c.requests.Load() - before)
	return r
}

func printCard(r rounds, names []string) {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "workload\tunit\tganesha\trequests\t")
	for _, name := range names[1:] {
		fmt.Fprint(table, name, "\trequests\t")
	}
	for _, w := range cardWorkloads {
		fmt.Fprintf(table, "\n%s\t%s\t%.0f\t%.0f\t", w.name, w.unit, r.median(w.name, names[0]), r.median(requestsRow(w.name), names[0]))
		for _, name := range names[1:] {
			fmt.Fprintf(table, "×%.2f\t%.0f\t", r.ratio(w.name, name, names[0]).median, r.median(requestsRow(w.name), name))
		}
	}
	fmt.Fprintln(table)
	must(table.Flush())
}
