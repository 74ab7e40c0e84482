package container

import (
	"bufio"
	"cmp"
	"errors"
	"io"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// classifiedError has a known cause, and passes unchanged through the decoders above it.
type classifiedError struct{ error }

func (e classifiedError) Unwrap() error { return e.error }

func unclassified(err error) error {
	if classified, ok := errors.AsType[classifiedError](err); ok {
		return classified.error
	}
	return err
}

// classifiedSource keeps failed I/O on a packed file from passing for damage.
type classifiedSource struct{ disk.Device }

func (s classifiedSource) ReadAt(p []byte, off int64) (int, error) {
	n, err := s.Device.ReadAt(p, off)
	if err != nil && !errors.Is(err, io.EOF) {
		err = classifiedError{err}
	}
	return n, err
}

// classify sorts a decoder's error into a failure below it, its own limits, and damage.
func (f Format) classify(err error) error {
	if _, passedOn := errors.AsType[classifiedError](err); passedOn || err == nil {
		return err
	}
	return classifiedError{cmp.Or[error](f.fromDriver(err), &DamagedError{f, err})}
}

// classified buffers a decoder's output, and gives its errors their cause.
func (f Format) classified(r io.ReadCloser) *bufio.Reader {
	return driver.Buffered(driver.MapErrors(r, f.classify))
}
