package rpc

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// Service is one version of a program.
type Service struct {
	Program Program
	Version Version
	// Procedures is indexed by procedure number. One without a Serve function is unavailable.
	Procedures []Procedure
}

// Procedure is one remote call.
type Procedure struct {
	Name string
	// Serve reads the arguments and appends the results. An error discards them and refuses the
	// call at the RPC level: it is an [AuthError], an [AcceptError] or [xdr.ErrMalformed].
	Serve func(*Call) (Outcome, error)
	// AuthorizesItself exempts a procedure from [Config.Admit], to refuse in its own words.
	AuthorizesItself bool
	// Brief says that it is usually answered from memory, and so not worth a goroutine of its own.
	Brief bool
}

// Null is procedure zero of every program.
var Null = Procedure{Name: "null", Serve: func(*Call) (Outcome, error) { return OK, nil }}

// Event describes a finished call. Its values are bounded whatever clients send: Program, Version and
// Procedure are zero when the server has no such thing.
type Event struct {
	Program   Program
	Version   Version
	Procedure string
	Outcome   Outcome
	Duration  time.Duration
}

// route is what the server has for a call's program, version and procedure.
type route struct {
	service   *Service
	procedure Procedure
	// low and high are zero for an unknown program.
	low, high Version
}

func (s *Server) route(c *Call) route {
	var r route
	for i := range s.config.Services {
		service := &s.config.Services[i]
		if service.Program != c.Program {
			continue
		}
		if r.low == 0 || service.Version < r.low {
			r.low = service.Version
		}
		r.high = max(r.high, service.Version)
		if service.Version == c.Version {
			r.service = service
		}
	}
	if r.service != nil && c.Procedure < uint32(len(r.service.Procedures)) {
		r.procedure = r.service.Procedures[c.Procedure]
	}
	return r
}

// open reads a message's header, and reports whether it is a call.
func (s *Server) open(c *Call) bool {
	c.XID = XID(c.Args.Uint32())
	kind := c.Args.Uint32()
	c.rpcVersion, c.Program, c.Version, c.Procedure = c.Args.Uint32(), Program(c.Args.Uint32()), Version(c.Args.Uint32()), c.Args.Uint32()
	c.route = s.route(c)
	return c.Args.Err() == nil && kind == messageCall
}

// run answers an open call, or ignores it.
func (s *Server) run(c *Call) progress {
	started := time.Now()
	c.Reply.Uint32(uint32(c.XID), messageReply)

	r, outcome := c.route, RPCMismatch
	c.host.note(c, r.service != nil, started)
	if c.rpcVersion == rpcVersion {
		outcome = s.accept(c, r)
	} else {
		c.Reply.Uint32(replyDenied, deniedVersion, rpcVersion, rpcVersion)
	}
	took := time.Since(started)
	if r.procedure.Brief {
		if outcome == OK {
			s.queryTimes.note(took)
		}
		c.socket.queryEnded(c.fromMemory || s.queryTimes.isQuick(took))
	}
	if s.config.Observe != nil {
		event := Event{Procedure: r.procedure.Name, Outcome: outcome, Duration: took}
		if r.high != 0 {
			event.Program = c.Program
		}
		if r.service != nil {
			event.Version = c.Version
		}
		s.config.Observe(event)
	}
	if outcome == Ignored && !c.holdsSocket() {
		return ignored
	}
	return answered
}

func (s *Server) accept(c *Call, r route) Outcome {
	start := c.Reply.Len()
	encodeAccepted(&c.Reply, success)
	outcome, err := s.invoke(c, r)
	if err == nil {
		return outcome
	}
	c.Reply.Truncate(start)
	if auth, ok := errors.AsType[AuthError](err); ok {
		c.Reply.Uint32(replyDenied, deniedAuth, uint32(auth))
		return Denied
	}
	status, ok := errors.AsType[AcceptError](err)
	if errors.Is(err, xdr.ErrMalformed) {
		status = ErrGarbageArguments
	} else if !ok {
		s.config.Logger.Error("a call failed inside the server", "program", c.Program, "procedure", r.procedure.Name, "error", err)
		status = ErrSystem
	}
	encodeAccepted(&c.Reply, uint32(status))
	if status == ErrProgramMismatch {
		c.Reply.Uint32(uint32(r.low), uint32(r.high))
	}
	return Outcome(status.Error())
}

func (s *Server) invoke(c *Call, r route) (outcome Outcome, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	if err := c.Credential.decode(&c.Args); err != nil {
		return "", err
	}
	switch {
	case !r.procedure.AuthorizesItself && !s.admits(c.Peer):
		return "", ErrTooWeak
	case r.high == 0:
		return "", ErrProgramUnavailable
	case r.service == nil:
		return "", ErrProgramMismatch
	case r.procedure.Serve == nil:
		return "", ErrProcedureUnavailable
	}
	return r.procedure.Serve(c)
}

func (s *Server) admits(peer *Peer) bool { return s.config.Admit == nil || s.config.Admit(peer) }

func encodeAccepted(e *xdr.Encoder, status uint32) {
	e.Uint32(replyAccepted)
	encodeNoVerifier(e)
	e.Uint32(status)
}
