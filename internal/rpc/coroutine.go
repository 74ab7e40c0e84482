package rpc

import "iter"

// maxIdleCoroutines is how many coroutines wait for calls, which keeps their grown stacks.
const maxIdleCoroutines = 256

// coroutine lets a call stop half-way. Switching to it and back wakes no thread, and
// so costs far less than handing the call to a goroutine.
type coroutine struct {
	call *Call
	// resume runs the call until it pauses or ends.
	resume func() (progress, bool)
	yield  func(progress) bool
	stop   func()
}

type progress uint8

const (
	paused progress = iota
	answered
	ignored
)

func (s *Server) coroutineFor(call *Call) *coroutine {
	var r *coroutine
	s.coroutinesMu.Lock()
	if last := len(s.idleCoroutines) - 1; last >= 0 {
		r, s.idleCoroutines = s.idleCoroutines[last], s.idleCoroutines[:last]
	}
	s.coroutinesMu.Unlock()
	if r == nil {
		r = new(coroutine)
		r.resume, r.stop = iter.Pull(func(yield func(progress) bool) {
			r.yield = yield
			for wanted := true; wanted; {
				wanted = yield(s.run(r.call))
			}
		})
	}
	r.call, call.coroutine = call, r
	return r
}

// recycle takes back a coroutine whose call has ended.
func (s *Server) recycle(r *coroutine) {
	r.call = nil
	s.coroutinesMu.Lock()
	defer s.coroutinesMu.Unlock()
	if len(s.idleCoroutines) < maxIdleCoroutines && s.closing.Err() == nil {
		s.idleCoroutines = append(s.idleCoroutines, r)
	} else {
		r.stop()
	}
}

func (s *Server) stopCoroutines() {
	s.coroutinesMu.Lock()
	defer s.coroutinesMu.Unlock()
	for _, r := range s.idleCoroutines {
		r.stop()
	}
	s.idleCoroutines = nil
}
