package rpc

import "iter"

// maxIdleRunners is how many coroutines wait for calls, which keeps their grown stacks.
const maxIdleRunners = 256

// runner is a coroutine in which a call can stop half-way. Switching to it and back wakes no thread, and
// so costs far less than handing the call to a goroutine.
type runner struct {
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

func (s *Server) runnerFor(call *Call) *runner {
	var r *runner
	s.runnersMu.Lock()
	if last := len(s.idleRunners) - 1; last >= 0 {
		r, s.idleRunners = s.idleRunners[last], s.idleRunners[:last]
	}
	s.runnersMu.Unlock()
	if r == nil {
		r = new(runner)
		r.resume, r.stop = iter.Pull(func(yield func(progress) bool) {
			r.yield = yield
			for wanted := true; wanted; {
				wanted = yield(s.run(r.call))
			}
		})
	}
	r.call, call.runner = call, r
	return r
}

// retire takes back a runner whose call has ended.
func (s *Server) retire(r *runner) {
	r.call = nil
	s.runnersMu.Lock()
	defer s.runnersMu.Unlock()
	if len(s.idleRunners) < maxIdleRunners && s.closing.Err() == nil {
		s.idleRunners = append(s.idleRunners, r)
	} else {
		r.stop()
	}
}

func (s *Server) stopRunners() {
	s.runnersMu.Lock()
	defer s.runnersMu.Unlock()
	for _, r := range s.idleRunners {
		r.stop()
	}
	s.idleRunners = nil
}
