package adapter

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/fog"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// awaitTimeout is how long a slow or silent server may hold up [Exports.AttachOrAwait].
const awaitTimeout = 5 * time.Second

// AttachOrAwait is [Exports.Attach], except for a URL or fog disk that cannot be reached, or is not open within
// five seconds. Its drive is then [DriveStatus.Awaited], and goes on trying while its clients wait.
func (e *Exports) AttachOrAwait(ctx context.Context, name, path string, options Options) (*Drive, error) {
	return e.attach(ctx, name, path, options, imageurl.Is(path) || fog.IsRegenerationFile(path))
}

// Outage returns why a remote image cannot be reached, whether it is open or awaited, or nil.
func (s DriveStatus) Outage() error {
	if s.Awaited && errors.Is(s.Err, disk.ErrUnavailable) {
		return s.Err
	}
	return s.Image.Outage()
}

// openAwaited is one attempt.
func (f *fileWatcher) openAwaited(ctx context.Context) error {
	start := time.Now()
	err := f.open(ctx)
	if err == nil || ctx.Err() != nil {
		return err
	}
	status := DriveStatus{State: Unusable, Err: err}
	if errors.Is(err, disk.ErrUnavailable) {
		status.State = Opening
	}
	f.retryAfter(start, err)
	f.publishStatus(status)
	return err
}

// pollAwaited logs the last failure now and not at once, since a first one may go to the caller instead.
func (f *fileWatcher) pollAwaited(ctx context.Context) {
	if err := f.Status().Err; err != nil && fmt.Sprint(err) != f.loggedFailure {
		f.loggedFailure = fmt.Sprint(err)
		f.logger.Warn("the image cannot be opened yet, and will be tried again; its clients wait", "cause", err)
	}
	if time.Now().After(f.retry) && f.openAwaited(ctx) == nil {
		f.logger.Info("the image is open now")
	}
}

func (d *Drive) stopAwaiting() {
	if d.awaited != nil {
		d.awaited()
		d.awaited = nil
	}
}
