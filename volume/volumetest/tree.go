package volumetest

import (
	"path"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// File describes one node that a volume is expected to hold.
type File struct {
	// Path is slash-separated and relative to the root.
	Path string
	Type volume.Type
	// Mode, UID and GID are compared only on volumes that have owners.
	Mode volume.Mode
	UID  volume.UID
	GID  volume.GID
	// Modified is compared unless it is zero.
	Modified time.Time

	// Size is a regular file's length. Bytes outside its Chunks are zero.
	Size   int64
	Chunks []Chunk
	// Target is a symbolic link's target.
	Target string
	Device volume.Device
	// LinkOf makes this path a hard link to that earlier one. The other fields are then unused.
	LinkOf string
}

// Chunk is a run of bytes in a file.
type Chunk struct {
	Offset int64
	Data   []byte
}

// Tree lists everything below a volume's root, each directory before its contents.
type Tree []File

// Content returns the file's bytes in a range, cut at its end.
func (f File) Content(off, length int64) []byte {
	want := make([]byte, max(0, min(length, f.Size-off)))
	for _, chunk := range f.Chunks {
		from, to := max(off, chunk.Offset), min(off+int64(len(want)), chunk.Offset+int64(len(chunk.Data)))
		if from < to {
			copy(want[from-off:], chunk.Data[from-chunk.Offset:to-chunk.Offset])
		}
	}
	return want
}

// directories maps each directory, "." included, to the names in it.
func (tree Tree) directories() map[string][]string {
	names := map[string][]string{".": nil}
	for _, f := range tree {
		if f.Type == volume.Directory {
			names[f.Path] = nil
		}
		names[path.Dir(f.Path)] = append(names[path.Dir(f.Path)], path.Base(f.Path))
	}
	return names
}
