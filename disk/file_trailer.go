package disk

import "io"

// ExcludeTrailer makes the file end some bytes sooner, for [File.Size] and for all reads and writes. It keeps
// a container's footer safe, and must be called before the file is shared.
func (f *File) ExcludeTrailer(length int64) {
	if length > 0 {
		f.size, f.hasTrailer = max(0, f.size-length), true
	}
}

func (f *File) reachesTrailer(p []byte, off int64) bool {
	return f.hasTrailer && len(p) > 0 && off > f.size-int64(len(p))
}

func (f *File) readUpToTrailer(p []byte, off int64) (int, error) {
	n, err := f.ReadAt(p[:max(0, f.size-off)], off)
	if err == nil {
		err = io.EOF
	}
	return n, err
}
