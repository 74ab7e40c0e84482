//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

const (
	bigFileMiB = 256
	smallFiles = 2000
	smallCalls = 20000
	pageSize   = 4096
)

// workload is one row of the table. Higher is better.
type workload struct {
	name, unit string
	// target is the ratio to NFS-Ganesha that the project aims for.
	target float64
	// prepare makes what the workload needs, and returns the work to time and its amount.
	prepare func(*trial) (amount int, work func())
}

// In this order, each leaves what the next ones need.
var workloads = []workload{
	{"getattr-1", "op/s", 1.5, func(t *trial) (int, func()) { return t.getattrs(1) }},
	{"getattr-32", "op/s", 4, func(t *trial) (int, func()) { return t.getattrs(32) }},
	{"write-seq", "MiB/s", 3.1, (*trial).writeStream},
	{"read-seq", "MiB/s", 1.5, (*trial).readStream},
	{"read-4k-16", "op/s", 3.5, (*trial).readPages},
	{"create-1", "file/s", 1.3, func(t *trial) (int, func()) { return t.creates(t.newFolder(), t.files/4, 1) }},
	{"create-16", "file/s", 2.8, (*trial).fillFolder},
	{"lookup-16", "op/s", 5, (*trial).lookups},
	{"list", "entry/s", 2, (*trial).listings},
	{"remove-16", "file/s", 2.3, (*trial).removes},
}

func (b *bench) chooseWorkloads(names string) error {
	b.workloads = strings.Split(names, ",")
	for _, name := range b.workloads {
		if !slices.ContainsFunc(workloads, func(w workload) bool { return w.name == name }) {
			return fmt.Errorf("%q is not a workload; docs/internals/performance.md lists them", name)
		}
	}
	return nil
}

func (b bench) chosenWorkloads() []workload {
	return slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool { return len(b.workloads) > 0 && !slices.Contains(b.workloads, w.name) })
}

// rates are by workload.
type rates map[string]float64

func (r rates) time(name string, amount int, work func()) {
	start := time.Now()
	work()
	r[name] = float64(amount) / time.Since(start).Seconds()
}

// noisePeriod keeps any two nearby chunks of a file unlike.
const noisePeriod = 2<<20 - pageSize

var noise = func() []byte {
	data := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data[:noisePeriod])
	copy(data[noisePeriod:], data)
	return data
}()

func content(offset, size int) []byte { return noise[offset%noisePeriod:][:size] }

func fileName(i int) string { return fmt.Sprintf("measurement-%06d.dat", i) }

// trial is what the workloads keep on one server. They check each byte that they read back.
type trial struct {
	session
	mib, files, calls int
	// top holds the large file. It and the folder of small files are nil until they are made.
	top, big, folder []byte
}

func (s session) newTrial(shrink int) *trial {
	return &trial{session: s, mib: bigFileMiB / shrink, files: smallFiles / shrink, calls: smallCalls / shrink}
}

// measure runs some workloads once.
func (t *trial) measure(names ...string) rates {
	r := rates{}
	for _, w := range workloads {
		if slices.Contains(names, w.name) {
			amount, work := w.prepare(t)
			r.time(w.name, amount, work)
		}
	}
	return r
}

func (t *trial) bigFile() []byte {
	if t.big == nil {
		_, write := t.writeStream()
		write()
	}
	return t.big
}

func (t *trial) fullFolder() []byte {
	if t.folder == nil {
		_, fill := t.fillFolder()
		fill()
	}
	return t.folder
}

func (t *trial) getattrs(depth int) (int, func()) {
	file := t.bigFile()
	return t.calls, func() { t.spread(t.calls, depth, func(w *caller, _ int) { w.nfs(getattr, on(file)) }) }
}

func (t *trial) writeStream() (int, func()) {
	if t.top == nil {
		t.top = t.newFolder()
	} else {
		t.first.nfs(remove, on(t.top).opaque([]byte("big")))
	}
	t.big = t.first.make(create, t.top, "big")
	return t.mib, func() {
		t.spread(t.mib<<20/t.chunk, 4, func(w *caller, i int) { w.write(t.big, i*t.chunk, content(i*t.chunk, t.chunk), unstable) })
		t.first.nfs(commit, on(t.big).u64(0).u32(0))
	}
}

func (t *trial) readStream() (int, func()) {
	file, chunks := t.bigFile(), t.mib<<20/t.chunk
	return 4 * t.mib, func() {
		t.spread(4*chunks, 4, func(w *caller, i int) { w.expect(file, i%chunks*t.chunk, content(i%chunks*t.chunk, t.chunk)) })
	}
}

func (t *trial) readPages() (int, func()) {
	file := t.bigFile()
	return t.calls, func() {
		t.spread(t.calls, 16, func(w *caller, _ int) {
			offset := rand.IntN(t.mib<<20/pageSize) * pageSize
			w.expect(file, offset, content(offset, pageSize))
		})
	}
}

// creates makes files, each with one stable write.
func (t *trial) creates(dir []byte, files, depth int) (int, func()) {
	return files, func() {
		t.spread(files, depth, func(w *caller, i int) { w.write(w.make(create, dir, fileName(i)), 0, content(i, pageSize), fileSync) })
	}
}

func (t *trial) fillFolder() (int, func()) {
	t.folder = t.newFolder()
	return t.creates(t.folder, t.files, 16)
}

func (t *trial) lookups() (int, func()) {
	dir, calls := t.fullFolder(), max(t.calls, t.files)
	return calls, func() {
		t.spread(calls, 16, func(w *caller, i int) { w.nfs(lookup, on(dir).opaque([]byte(fileName(i%t.files)))) })
	}
}

func (t *trial) listings() (int, func()) {
	dir, listings := t.fullFolder(), max(t.calls/t.files, 2)*(1+len(t.more))
	return listings * t.files, func() { t.spread(listings, 1, func(w *caller, _ int) { w.expectEntries(dir, t.files) }) }
}

func (t *trial) removes() (int, func()) {
	dir := t.fullFolder()
	t.folder = nil
	return t.files, func() {
		t.spread(t.files, 16, func(w *caller, i int) { w.nfs(remove, on(dir).opaque([]byte(fileName(i)))) })
	}
}

// measureNames times lookups and listings in a folder that is full already.
func (s session) measureNames(dir []byte, files int) rates {
	t := s.newTrial(1)
	t.folder, t.files = dir, files
	return t.measure("lookup-16", "list")
}
