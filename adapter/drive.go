package adapter

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/adapter/internal/card"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// DriveState says what a [Drive] holds. The values appear in JSON output.
type DriveState string

// The states of a drive.
const (
	// Opening lasts while a card is first read, and its log replayed, while a file is being rebuilt, or while a
	// remote image is awaited.
	Opening DriveState = "opening"
	Serving DriveState = "serving"
	// Empty is a reader with no card, and Unplugged a path with no reader.
	Empty     DriveState = "empty"
	Unplugged DriveState = "unplugged"
	// Unusable means that there is a card, or a file that was changed, which cannot be served now.
	Unusable DriveState = "unusable"
	// Ejected means that the image or card has been released on request.
	Ejected DriveState = "ejected"
)

// DriveStatus is a snapshot of a [Drive].
type DriveStatus struct {
	State DriveState
	// Err is why the state is Unusable, why what was Ejected is not whole, or why what is Awaited is not open.
	Err error
	// Awaited marks a remote image that has not been opened yet. See [Exports.AttachOrAwait].
	Awaited bool
	// Image is set while Serving, and still belongs to the drive.
	Image *Image
	// Exports is what clients see now, the top one first.
	Exports []*Export
	// Writable repeats [Options.Writable]. WriteProtected is set for a card that is read-only despite it.
	Writable, WriteProtected bool
	// ChangeErr is why a Writable drive has stopped writing: what another program did to its image file. It
	// serves the new contents read-only until [Drive.Uneject].
	ChangeErr error
	// Changes counts how often another program has changed the file.
	Changes uint64
}

// ErrNoCard means that there was nothing to eject, or to take back.
var ErrNoCard = errors.New("there is no card in the reader")

// startTimeout is how long a hung card may hold up [Exports.Attach].
const startTimeout = 3 * time.Second

// Drive keeps one name exporting what is at a path: an image file, or whichever card is in a reader.
// Each has a goroutine of its own, so a card that hangs holds up no other.
type Drive struct {
	exports    *Exports
	name, path string
	options    Options
	logger     *slog.Logger

	status   atomic.Pointer[DriveStatus]
	requests chan func()
	stop     context.CancelFunc
	// stopped is closed when the goroutine has ended, and closeErr is set.
	stopped  chan struct{}
	closeErr error

	publishing sync.Mutex // guards withdrawn
	withdrawn  bool

	// These belong to the goroutine. A drive has either a cardWatcher or a fileWatcher.
	cardWatcher *cardWatcher
	// placeholder is what is exported while there is no image.
	placeholder []*Export
	fileWatcher *fileWatcher
	// changed is what another program did to the file, and changes how often.
	changed error
	changes uint64
	// awaited ends the [Exports.Expect] for a remote image. It is nil once that has been opened or ejected.
	awaited func()
}

// Attach opens an image file or a device, and exports it as [Exports.Add] does, until the drive is
// closed. The context bounds only the opening.
//
// A device, or a path with [Options.Removable], is followed as cards come and go. It may be empty or
// missing now. Handles for a card that has left are stale until that card is back, unchanged.
//
// An image file that another program changes is opened again, read-only. The handles of its roots
// survive that, and all others go stale.
func (e *Exports) Attach(ctx context.Context, name, path string, options Options) (*Drive, error) {
	return e.attach(ctx, name, path, options, false)
}

func (e *Exports) attach(ctx context.Context, name, path string, options Options, await bool) (*Drive, error) {
	options = options.withDefaults()
	options.reader = name
	if err := options.CodePage.Check(); err != nil {
		return nil, err
	}
	if err := e.reserve(name); err != nil {
		return nil, err
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	d := &Drive{
		exports: e, name: name, path: path, options: options, logger: options.Logger.With("export", "/"+name),
		requests: make(chan func()), stop: stop, stopped: make(chan struct{}),
	}
	var timeout <-chan time.Time
	if options.followsCards(path) {
		d.cardWatcher, timeout = &cardWatcher{Drive: d, slot: card.Slot{Path: path}}, time.After(startTimeout)
	} else {
		d.fileWatcher = &fileWatcher{Drive: d}
	}
	opening := ctx
	if await {
		// The opening may outlast this call.
		d.awaited, timeout, opening = e.Expect(name), time.After(awaitTimeout), lifetime
		defer context.AfterFunc(ctx, stop)()
	}
	d.publishStatus(DriveStatus{State: Opening})

	started := make(chan error, 1)
	go func() {
		started <- d.start(opening)
		d.run(lifetime)
	}()
	select {
	case err := <-started:
		if err != nil && (!await || !errors.Is(err, disk.ErrUnavailable) || ctx.Err() != nil) {
			_ = d.Close(context.WithoutCancel(ctx))
			return nil, err
		}
	case <-timeout:
	}
	return d, nil
}

// Name is the export's, without a slash.
func (d *Drive) Name() string { return d.name }

// Path is that of the image or device, or its URL without any password or query.
func (d *Drive) Path() string { return imageurl.Redact(d.path) }

// Status never waits for the card.
func (d *Drive) Status() DriveStatus { return *d.status.Load() }

// Eject makes every change durable, and releases the image or card. It is safe to pull if there is no
// error. The drive takes the next card that is put in, or this one again after [Drive.Uneject].
func (d *Drive) Eject(ctx context.Context) error {
	return d.do(ctx, func() error {
		switch status := d.Status(); {
		case status.State == Empty, status.State == Unplugged:
			return ErrNoCard
		case errors.Is(status.Err, disk.ErrMounted), errors.Is(status.Err, disk.ErrBusy):
			// Whoever has it may not have written everything.
			return status.Err
		}
		return d.eject()
	})
}

// Uneject undoes [Drive.Eject], and resumes writing after [DriveStatus.ChangeErr]. It leaves any other drive
// that is serving as it is.
func (d *Drive) Uneject(ctx context.Context) error {
	return d.do(ctx, func() error {
		if d.fileWatcher != nil && d.Status().State == Serving {
			d.fileWatcher.poll(ctx)
		}
		switch status := d.Status(); {
		case status.State == Serving && status.ChangeErr == nil:
			return nil
		case status.Awaited:
			return status.Err
		case d.fileWatcher != nil:
			return d.fileWatcher.resume(ctx)
		}
		d.cardWatcher.load()
		if status := d.Status(); status.State != Serving {
			return cmp.Or(status.Err, ErrNoCard)
		}
		return nil
	})
}

// Close ends the export at once, and closes its image as [Image.Close] does. If the context ends first,
// that goes on in the background, and the name stays taken meanwhile.
func (d *Drive) Close(ctx context.Context) error {
	d.stop()
	d.publish(nil, true)
	select {
	case <-d.stopped:
		return d.closeErr
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// do runs work on the drive's goroutine.
func (d *Drive) do(ctx context.Context, work func() error) error {
	result := make(chan error, 1)
	select {
	case d.requests <- func() { result <- work() }:
	case <-d.stopped:
		return errors.New("it is no longer exported")
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *Drive) start(ctx context.Context) error {
	switch {
	case d.cardWatcher != nil:
		return d.cardWatcher.start()
	case d.awaited != nil:
		return d.fileWatcher.openAwaited(ctx)
	}
	return d.fileWatcher.open(ctx)
}

func (d *Drive) run(lifetime context.Context) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for {
		select {
		case work := <-d.requests:
			work()
		case <-ticker.C:
			d.poll(lifetime)
		case <-d.Status().Image.removal():
			d.poll(lifetime)
		case <-lifetime.Done():
			d.closeErr = d.eject()
			d.publish(nil, true)
			d.exports.release(d.name)
			close(d.stopped)
			return
		}
	}
}

func (d *Drive) poll(lifetime context.Context) {
	if d.cardWatcher != nil {
		d.cardWatcher.poll()
	} else {
		d.fileWatcher.poll(lifetime)
	}
}

// release takes any image from clients before it closes it. The caller publishes the next state.
func (d *Drive) release() error {
	image := d.Status().Image
	if image == nil {
		return nil
	}
	d.publishPlaceholder()
	return image.Close()
}

func (d *Drive) eject() error {
	if d.stopAwaiting(); d.Status().State != Ejected {
		d.publishStatus(DriveStatus{State: Ejected, Err: d.release()})
	}
	return d.Status().Err
}

func (d *Drive) publishStatus(status DriveStatus) {
	if status.Image == nil {
		d.publishPlaceholder()
		status.Exports = d.placeholder
	} else {
		d.placeholder = nil
		d.publish(status.Exports, false)
		d.stopAwaiting()
	}
	d.setStatus(status)
}

func (d *Drive) setStatus(status DriveStatus) {
	status.Awaited = d.awaited != nil
	if status.Writable, status.Changes = d.options.Writable, d.changes; status.Writable {
		status.ChangeErr = d.changed
	}
	d.status.Store(&status)
}

// publishPlaceholder shows clients no image, and for a reader an empty folder, which keeps their mounts. That is
// made once between two cards, so that it keeps its time, and its place in their caches.
func (d *Drive) publishPlaceholder() {
	if d.placeholder != nil {
		return
	}
	if d.cardWatcher != nil {
		d.placeholder = []*Export{newFolderExport("/"+d.name, &Image{IsDevice: true, options: d.options}, nil)}
	}
	d.publish(d.placeholder, false)
}

// publish does nothing after its last call, when the name may be another drive's.
func (d *Drive) publish(exports []*Export, last bool) {
	d.publishing.Lock()
	defer d.publishing.Unlock()
	if !d.withdrawn {
		d.exports.replace(d.name, exports)
	}
	d.withdrawn = d.withdrawn || last
}
