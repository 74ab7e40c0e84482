package blockmap

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/flate"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Restarter starts its decoder afresh.
type Restarter func(packed io.Reader) (io.Reader, error)

// Codec is an [Expander] that reuses its decoders and buffers.
type Codec struct {
	// New makes a decoder.
	New func() Restarter
	// Surplus is how far a stream may go on past its block. If it is not zero, the stream is read to its
	// end, where its checksum is.
	Surplus int64

	idle sync.Pool
}

type decoding struct {
	restart Restarter
	packed  []byte
	reader  bytes.Reader
	rest    io.LimitedReader
}

// Deflate reads bare streams of RFC 1951.
var Deflate = &Codec{New: func() Restarter {
	decoder := flate.NewReader(nil)
	return func(packed io.Reader) (io.Reader, error) { return decoder, decoder.(flate.Resetter).Reset(packed, nil) }
}}

// Expand takes a run whose PackedSize the caller has bounded. That may overshoot the stream and the file.
func (c *Codec) Expand(block []byte, _ int64, run Run) error {
	d, _ := c.idle.Get().(*decoding)
	if d == nil {
		d = &decoding{restart: c.New()}
	}
	defer c.idle.Put(d)
	size := int(max(1, min(run.PackedSize, run.File.Size()-run.Offset)))
	d.packed = slices.Grow(d.packed[:0], size)[:size]
	if err := run.File.ReadFull(d.packed, run.Offset); err != nil {
		return err
	}
	if err := d.decode(block, c.Surplus); err != nil {
		return driver.Damaged("the compressed block at %d: %w", run.Offset, err)
	}
	return nil
}

func (d *decoding) decode(block []byte, surplus int64) error {
	d.reader.Reset(d.packed)
	decoder, err := d.restart(&d.reader)
	if err == nil {
		_, err = io.ReadFull(decoder, block)
	}
	if err != nil || surplus == 0 {
		return err
	}
	d.rest = io.LimitedReader{R: decoder, N: surplus}
	if _, err = io.Copy(io.Discard, &d.rest); err == nil && d.rest.N == 0 {
		return errors.New("it expands too far")
	}
	return err
}
