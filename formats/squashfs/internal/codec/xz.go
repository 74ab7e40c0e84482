package codec

import (
	"bytes"
	"sync"

	"github.com/mikelolasagasti/xz"
)

var xzReaders sync.Pool

func decodeXZ(into, packed []byte) (n int, err error) {
	r, reused := xzReaders.Get().(*xz.Reader)
	if reused {
		err = r.Reset(bytes.NewReader(packed))
	} else {
		r, err = xz.NewReader(bytes.NewReader(packed), maxWindow)
	}
	if err == nil {
		n, err = drain(into, r)
	}
	if err == nil {
		xzReaders.Put(r)
	}
	return n, err
}
