package remotefile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// sniffSize is all that [http.DetectContentType] looks at.
const sniffSize = 512

var errWebPage = errors.New("the server answers with a web page, such as a list of downloads or a login, and not with an image")

func isWebPage(start []byte) bool {
	return strings.HasPrefix(http.DetectContentType(start), "text/html")
}

// getSettled asks again if the object is less than a second old. A web server's ETag is often just a size and a
// time in seconds, and so would stay the same if the object were replaced within that second (RFC 9110, 8.8.2.2).
func getSettled(ctx context.Context, from store.Store, part store.Range) (*store.Object, error) {
	object, err := from.Get(ctx, "", part)
	if err != nil || !object.IsFresh {
		return object, err
	}
	_ = object.Close()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(time.Second):
	}
	if object, err = from.Get(ctx, "", part); err == nil && object.IsFresh && !object.Version.HasStrongETag() {
		// This server gives the time of its answer, which names no version.
		object.Version.Modified = time.Time{}
	}
	return object, err
}

// confirmChange tells a new version from a maintenance page, which fails the same checks. Only a change is
// final: it makes handles stale, and ends the writing to an overlay.
func (f *File) confirmChange(ctx context.Context, cause error) error {
	start, err := f.currentStart(ctx)
	switch {
	case err == nil && isWebPage(start):
		return fmt.Errorf("%w: %w", store.ErrUnavailable, errWebPage)
	case err != nil && !errors.Is(err, store.ErrChanged):
		return asOutage(err)
	}
	f.change.CompareAndSwap(nil, new(error(&changeError{f.name, cause})))
	return f.Check()
}

// asOutage is for a failure after the image was opened. A refusal may end too: keys are renewed, and files put back.
func asOutage(err error) error {
	if errors.Is(err, store.ErrDenied) || errors.Is(err, store.ErrNotFound) {
		return fmt.Errorf("%w: %s", store.ErrUnavailable, err.Error())
	}
	return err
}

// currentStart fails with [store.ErrChanged] if the object is empty now.
func (f *File) currentStart(ctx context.Context) ([]byte, error) {
	object, err := f.store.Get(ctx, "", store.Range{Length: sniffSize})
	if err != nil {
		return nil, err
	}
	defer object.Close()
	return io.ReadAll(io.LimitReader(object, sniffSize))
}

type changeError struct {
	name  string
	cause error
}

func (e *changeError) Error() string { return e.name + ": " + e.cause.Error() }

func (*changeError) Unwrap() error { return disk.ErrModified }
