package container

import (
	"bufio"
	"cmp"
	"errors"
	"io"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// classifiedError has a known cause, and passes unchanged through the decoders above it.
type classifiedError struct{ error }

func (e classifiedError) Unwrap() error { return e.error }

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
