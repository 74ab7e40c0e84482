package tree

import "github.com/imgnfs/imgnfs/volume"

// With these methods, package writable fills a long gap in steps.

func (e *editor) ValidLength(file volume.Ref) (int64, error) {
	n, err := e.resolve(file)
	return n.Valid, err
}

func (e *editor) DefersZeros(length int64) bool { return e.layout.Extended && length > maxEagerZeros }

func (e *editor) StoreZeros(file volume.Ref, upTo int64) error {
	n, err := e.resolve(file)
	if err != nil {
		return err
	}
	if upTo > n.Size {
		n.Modified = e.now
	}
	c, err := e.resize(&n, max(n.Size, upTo))
	if err == nil {
		err = e.zeroUpTo(&n, c, upTo)
	}
	if err != nil {
		return err
	}
	return e.store(&n)
}
