//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"bytes"
	"log"
	"slices"
)

func (w *caller) make(proc uint32, dir []byte, name string) []byte {
	a := on(dir).opaque([]byte(name))
	if proc == create {
		a = a.u32(1) // GUARDED
	}
	r := w.nfs(proc, a.mode(0o755))
	if r.u32() == 0 {
		r = w.nfs(lookup, on(dir).opaque([]byte(name)))
	}
	return bytes.Clone(r.opaque())
}

func (w *caller) find(dir []byte, name string) []byte {
	return bytes.Clone(w.nfs(lookup, on(dir).opaque([]byte(name))).opaque())
}

func (w *caller) write(file []byte, offset int, data []byte, stable uint32) {
	size := uint32(len(data))
	if size%4 != 0 {
		data = append(slices.Clip(data), make([]byte, -size%4)...)
	}
	w.call(progNFS, write, on(file).u64(uint64(offset)).u32(size, stable, size), data)
}

func (w *caller) expect(file []byte, offset int, want []byte) {
	r := w.nfs(read, on(file).u64(uint64(offset)).u32(uint32(len(want))))
	r.skipAttrs()
	r.take(8)
	if !bytes.Equal(r.opaque(), want) {
		log.Fatalf("wrong data at offset %d", offset)
	}
}

// expectEntries lists a folder, and stops the run unless that has so many.
func (w *caller) expectEntries(dir []byte, want int) {
	if got := w.count(dir); got != want {
		log.Fatalf("listed %d of %d files", got, want)
	}
}

func (w *caller) count(dir []byte) (entries int) {
	for cookie, verifier := uint64(0), uint64(0); ; {
		r := w.nfs(readdirplus, on(dir).u64(cookie).u64(verifier).u32(32<<10, 64<<10))
		r.skipAttrs()
		verifier = r.u64()
		for r.u32() == 1 {
			r.u64()
			if name := r.opaque(); name[0] != '.' {
				entries++
			}
			cookie = r.u64()
			r.skipAttrs()
			if r.u32() == 1 {
				r.opaque()
			}
		}
		if r.u32() == 1 {
			return entries
		}
	}
}
