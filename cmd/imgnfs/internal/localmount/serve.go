package localmount

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/printable"
)

const (
	// echoPeriod is how long a signal counts as a copy of the first. timeout(1) and sudo send two.
	echoPeriod = time.Second
	// releaseTimeout is how long the kernel may take to let go of a mount that nothing is seen to hold.
	releaseTimeout = 10 * time.Second
)

// busyError reports a mount that is still in use.
type busyError struct {
	folder  string
	holders []string
}

func (e *busyError) Error() string {
	const mostNamed = 8
	names := e.holders
	if len(names) == 0 {
		return fmt.Sprintf("%s is busy (sudo lsof %s shows what uses it)", e.folder, printable.Word(e.folder))
	}
	if len(names) > mostNamed {
		names = append(names[:mostNamed:mostNamed], fmt.Sprintf("and %d more", len(names)-mostNamed))
	}
	return fmt.Sprintf("%s is busy: in use by %s", e.folder, strings.Join(names, ", "))
}

// Serve waits until the mount is gone, and then calls release to close the image. The end of the context,
// a signal and [Unmount] each ask for that. A busy mount is reported to warn, and is served until it is
// free or a second signal comes.
func (m *Mount) Serve(ctx context.Context, warn func(error), release func() error) error {
	requests := acceptRequests(m.listener)
	asker, cutOff := m.waitForEnd(ctx, warn, requests.incoming)
	stopErr := m.front.stop()
	err := cmp.Or(release(), stopErr)
	if cutOff && asker == nil && err == nil {
		err = fmt.Errorf("%s was unmounted by force; what was written is safe, and the programs that used it now get errors", m.record.Folder)
	}
	m.record.remove()
	requests.finish(asker, err)
	m.unregister()
	return err
}

// waitForEnd returns the request that ended the mount, if any, and whether users were cut off.
func (m *Mount) waitForEnd(ctx context.Context, warn func(error), requests <-chan *request) (asker *request, cutOff bool) {
	var busySince time.Time
	var retry <-chan time.Time
	for cancelled := ctx.Done(); ; {
		var received os.Signal
		select {
		case <-m.front.released:
			return nil, false
		case <-retry:
			_ = m.unmount()
			continue
		case asker := <-requests:
			err := m.end()
			if err != nil && asker.Force {
				m.cutOff()
			} else if err != nil {
				asker.answer(err)
				continue
			}
			return asker, err != nil
		case <-cancelled:
			cancelled = nil
		case received = <-m.signals:
		}
		isInsistent := (received == os.Interrupt || received == syscall.SIGTERM) && time.Since(busySince) > echoPeriod
		if received == syscall.SIGPIPE || retry != nil && !isInsistent {
			continue
		}
		err := m.end()
		switch {
		case err == nil:
			return nil, false
		case retry != nil:
			m.cutOff()
			return nil, true
		}
		warn(fmt.Errorf("%w; it will be unmounted as soon as it is free, or by force on another Ctrl-C", err))
		busySince, retry = time.Now(), time.Tick(pollPeriod)
	}
}

// unmount takes the mount out of the table, unless it has left that already.
func (m *Mount) unmount() error {
	parts := partsOf(m.own)
	if len(parts) == 0 {
		return nil
	}
	m.own = parts[0]
	for _, part := range parts {
		if !slices.Contains(m.devices, part.device) {
			m.devices = append(m.devices, part.device)
		}
	}
	if !m.isOnTop() {
		return errors.New("another file system is mounted over it")
	}
	return unmount(m.own)
}

func (m *Mount) isOnTop() bool {
	mounts, _ := readTable()
	top, _ := mounts.at(m.own.folder)
	return top.device == m.own.device
}

// end unmounts, and waits until the kernel has let go. Failing that, it makes safe what has been written.
func (m *Mount) end() error {
	err := m.unmount()
	// An outside unmount may have come first.
	if err == nil || len(partsOf(m.own)) == 0 {
		err = m.waitForRelease()
	}
	if err == nil {
		return nil
	}
	m.flush()
	if errors.Is(err, syscall.EBUSY) {
		return &busyError{m.own.folder, holders(m.devices, m.own.folder)}
	}
	return fmt.Errorf("%s cannot be unmounted: %w", m.own.folder, err)
}

func (m *Mount) waitForRelease() error {
	for deadline := time.Now().Add(releaseTimeout); time.Now().Before(deadline); {
		select {
		case <-m.front.released:
			return nil
		case <-time.After(2 * pollPeriod):
		}
		if len(holders(m.devices, m.own.folder)) > 0 {
			break
		}
	}
	return syscall.EBUSY
}

// flush leaves a failure for the image's close to report.
func (m *Mount) flush() {
	if !m.source.Writable {
		return
	}
	writeBack(m.own)
	for _, export := range m.source.Exports.List() {
		if root, err := export.Root(); err == nil && export.Writable() {
			_, _ = root.Commit(new(adapter.Caller))
		}
	}
}

// cutOff takes a busy mount away.
func (m *Mount) cutOff() {
	// Naming the holders took time, in which they may have written more.
	m.flush()
	if m.isOnTop() {
		_ = detach(m.own)
	}
}
