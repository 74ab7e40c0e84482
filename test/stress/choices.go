package stress

import (
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/volume"
)

func oneOf[T any](w *worker, choices ...T) T { return choices[w.random.IntN(len(choices))] }

// pick returns a node of a type, or of any for zero. It is nil if there is none.
func (w *worker) pick(kind volume.Type) *node {
	start := w.random.IntN(len(w.nodes) + 1)
	for i := range w.nodes {
		if n := w.nodes[(start+i)%len(w.nodes)]; kind == 0 || n.kind == kind {
			return n
		}
	}
	return nil
}

// pickDir favours the oldest directories, so that some grow large.
func (w *worker) pickDir() *node {
	dirs := []*node{w.top}
	for _, n := range w.nodes {
		if n.kind == volume.Directory {
			dirs = append(dirs, n)
		}
	}
	return dirs[w.random.IntN(oneOf(w, len(dirs), min(2, len(dirs))))]
}

// pickName nearly always returns a name that exists.
func (w *worker) pickName() (*node, string) {
	dir := w.pickDir()
	for len(dir.names) == 0 && dir.parent != nil {
		dir = dir.parent
	}
	return dir, w.anyName(dir)
}

func (w *worker) anyName(dir *node) string {
	if len(dir.names) == 0 {
		return "absent"
	}
	name := oneOf(w, dir.names...).name
	if w.random.IntN(10) == 0 {
		return flipCase(name)
	}
	return name
}

// newName nearly always returns a name that does not exist.
func (w *worker) newName(dir *node) string {
	if w.random.IntN(20) == 0 {
		return w.anyName(dir)
	}
	pattern := oneOf(w, "f%d", "FILE%d.TXT", "Mixed%d.c", "a name with a shared start %d.jpeg", ".hidden.%d.tar.gz", "größe-%d-файл",
		"%d"+strings.Repeat("long", 1+w.random.IntN(45)))
	return fmt.Sprintf(pattern, w.random.IntN(2*w.maxNodes))
}

func flipCase(name string) string {
	return strings.Map(func(r rune) rune {
		if lower := r | ' '; 'a' <= lower && lower <= 'z' {
			return r ^ ' '
		}
		return r
	}, name)
}

func (w *worker) newNode() volume.NewNode {
	n := volume.NewNode{
		Type: oneOf(w, volume.Regular, volume.Regular, volume.Regular, volume.Directory),
		Mode: 0o700 | volume.Mode(w.random.IntN(0o100)),
		UID:  oneOf[volume.UID](w, 0, 1000, 70_000),
		GID:  oneOf[volume.GID](w, 0, 100, 80_000),
	}
	switch kind := w.random.IntN(16); {
	case kind < 2 && w.features.Has(volume.Symlinks):
		n.Type, n.Mode, n.Target = volume.Symlink, 0o777, strings.Repeat("t", oneOf(w, 1, 59, 60, 61, 700))
	case kind == 2 && w.features.Has(volume.Owners):
		n.Type = oneOf(w, volume.FIFO, volume.Socket)
	case kind == 3 && w.features.Has(volume.Owners):
		n.Type = oneOf(w, volume.CharDevice, volume.BlockDevice)
		n.Device = oneOf(w, volume.Device{Major: 8, Minor: 1}, volume.Device{Major: 259, Minor: 70_000})
	case kind == 4 && n.Type == volume.Regular:
		n.Verifier = &volume.Verifier{1, 2, 3}
	}
	return n
}

// length is often at the edge of a sector or a block.
func (w *worker) length() int64 {
	edge := oneOf(w, 512, w.blockSize, w.blockSize, 3*w.blockSize)
	return oneOf(w, 1+w.random.Int64N(100), 1+w.random.Int64N(5000), edge, edge+w.random.Int64N(3)-1, 1+w.random.Int64N(w.maxWrite))
}

func (w *worker) offsetIn(file *node) int64 {
	size := file.content.size
	if w.sparse && w.random.IntN(12) == 0 {
		// Around where an ext block map starts its first and second indirect levels.
		return oneOf(w, 12*w.blockSize, min(12+w.blockSize/4, 1036)*w.blockSize) + w.random.Int64N(8000) - 4000
	}
	inside := w.random.Int64N(size + 1)
	return oneOf(w, 0, size, size, inside, inside/w.blockSize*w.blockSize, size+w.length())
}
