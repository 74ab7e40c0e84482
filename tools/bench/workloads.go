//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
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
}

var workloads = []workload{
	{"getattr-1", "op/s", 1.2}, {"getattr-32", "op/s", 3}, {"lookup-16", "op/s", 3}, {"read-4k-16", "op/s", 3},
	{"read-seq", "MiB/s", 1.5}, {"write-seq", "MiB/s", 2.5}, {"create-1", "file/s", 1}, {"create-16", "file/s", 2},
	{"remove-16", "file/s", 1.5}, {"list", "entry/s", 1.5},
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

// session is one connection to a mounted export.
type session struct {
	*conn
	first *caller
	root  []byte
	// chunk is the largest transfer.
	chunk int
}

func (t *target) connect() session {
	mount := dial(t.mountAddress)
	defer mount.Close()
	s := session{conn: dial(t.nfsAddress), root: mount.caller(0).call(progMount, 1, on([]byte(exportPath)), nil).opaque()}
	s.first = s.caller(0)
	info := s.first.nfs(fsinfo, on(s.root))
	info.skipAttrs()
	readMax := info.u32()
	info.take(8)
	s.chunk = int(min(readMax, info.u32(), 1<<20)) &^ (pageSize - 1)
	return s
}

func (s session) newFolder() []byte {
	return s.first.make(mkdir, s.root, fmt.Sprintf("bench-%08x", rand.Uint32()))
}

// measure runs every workload once, and checks each byte that it reads back.
func (s session) measure() rates {
	r, top := rates{}, s.newFolder()
	big, chunks := s.first.make(create, top, "big"), bigFileMiB<<20/s.chunk
	stat := func(w *caller, _ int) { w.nfs(getattr, on(big)) }
	r.time("getattr-1", smallCalls, func() { s.spread(smallCalls, 1, stat) })
	r.time("getattr-32", smallCalls, func() { s.spread(smallCalls, 32, stat) })
	r.time("write-seq", bigFileMiB, func() {
		s.spread(chunks, 4, func(w *caller, i int) { w.write(big, i*s.chunk, content(i*s.chunk, s.chunk), unstable) })
		s.first.nfs(commit, on(big).u64(0).u32(0))
	})
	s.measureStream(r, big)
	r.time("read-4k-16", smallCalls, func() {
		s.spread(smallCalls, 16, func(w *caller, _ int) {
			offset := rand.IntN(chunks*s.chunk/pageSize) * pageSize
			w.expect(big, offset, content(offset, pageSize))
		})
	})
	s.measureFolder(r, "create-1", s.first.make(mkdir, top, "create-1"), smallFiles/4, 1)
	dir := s.first.make(mkdir, top, "create-16")
	s.measureFolder(r, "create-16", dir, smallFiles, 16)
	s.measureNames(r, dir, smallFiles)
	s.measureRemoval(r, dir, smallFiles)
	s.first.nfs(remove, on(top).opaque([]byte("big")))
	return r
}

func (s session) measureStream(r rates, big []byte) {
	chunks := bigFileMiB << 20 / s.chunk
	r.time("read-seq", 4*bigFileMiB, func() {
		s.spread(4*chunks, 4, func(w *caller, i int) { w.expect(big, i%chunks*s.chunk, content(i%chunks*s.chunk, s.chunk)) })
	})
}

// measureFolder creates files, each with one stable write.
func (s session) measureFolder(r rates, name string, dir []byte, files, depth int) {
	r.time(name, files, func() {
		s.spread(files, depth, func(w *caller, i int) { w.write(w.make(create, dir, fileName(i)), 0, content(i, pageSize), fileSync) })
	})
}

func (s session) measureRemoval(r rates, dir []byte, files int) {
	r.time("remove-16", files, func() {
		s.spread(files, 16, func(w *caller, i int) { w.nfs(remove, on(dir).opaque([]byte(fileName(i)))) })
	})
}

func (s session) measureNames(r rates, dir []byte, files int) {
	calls, listings := max(smallCalls, files), max(10*smallFiles/files, 2)
	r.time("lookup-16", calls, func() {
		s.spread(calls, 16, func(w *caller, i int) { w.nfs(lookup, on(dir).opaque([]byte(fileName(i%files)))) })
	})
	r.time("list", listings*files, func() {
		for range listings {
			if got := s.first.count(dir); got != files {
				must(fmt.Errorf("listed %d of %d files", got, files))
			}
		}
	})
}
