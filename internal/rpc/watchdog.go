package rpc

import (
	"slices"
	"sync"
	"time"
)

// watchdogPeriod is how long a call may keep its connection from being read: once or twice this.
const watchdogPeriod = 2 * time.Millisecond

// watchdog lets a connection's reader answer a call itself, which saves waking another goroutine. If the
// call turns out to wait for a disk, the watchdog starts another reader. It sleeps when the server does.
type watchdog struct {
	mu      sync.Mutex // guards all below
	watched []watchedCall
	// awake is whether its goroutine runs, and needed whether a call has come since that last looked.
	awake, needed bool
}

type watchedCall struct {
	call *Call
	on   *connection
	seen bool
}

func (l *watchdog) watch(call *Call, on *connection) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watched, l.needed = append(l.watched, watchedCall{call: call, on: on}), true
	if !l.awake {
		l.awake = true
		go l.run()
	}
}

// unwatch reports whether the caller is still its connection's reader.
func (l *watchdog) unwatch(call *Call) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.IndexFunc(l.watched, func(w watchedCall) bool { return w.call == call })
	if i >= 0 {
		l.watched = slices.Delete(l.watched, i, i+1)
	}
	return i >= 0
}

func (l *watchdog) run() {
	for awake := true; awake; awake = l.check() {
		time.Sleep(watchdogPeriod)
	}
}

func (l *watchdog) check() (awake bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watched = slices.DeleteFunc(l.watched, func(w watchedCall) bool {
		if w.seen {
			w.on.running.Go(w.on.replaceReader)
		}
		return w.seen
	})
	for i := range l.watched {
		l.watched[i].seen = true
	}
	l.awake, l.needed = l.needed || len(l.watched) > 0, false
	return l.awake
}
