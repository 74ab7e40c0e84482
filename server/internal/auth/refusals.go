package auth

import (
	"log/slog"
	"net/netip"
	"sync"
	"time"
)

// Within each period, a message is logged once for a client, and only so many lines are.
const (
	logPeriod      = time.Minute
	linesPerPeriod = 20
)

type clientLog struct {
	logger *slog.Logger

	mu      sync.Mutex // guards all below
	started time.Time
	logged  map[topic]bool
}

type topic struct {
	client  netip.Addr
	message string
}

func newClientLog(logger *slog.Logger) *clientLog {
	return &clientLog{logger: logger, logged: make(map[topic]bool)}
}

// Warn logs something that a client could cause any number of times.
func (a *Authorizer) Warn(client netip.Addr, message string, details ...any) {
	l := a.log
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.started) > logPeriod {
		l.started = time.Now()
		clear(l.logged)
	}
	if about := (topic{client, message}); !l.logged[about] && len(l.logged) < linesPerPeriod {
		l.logged[about] = true
		l.logger.With("client", client).Warn(message, details...)
	}
}

func (a *Authorizer) noteRefusal(client netip.Addr, cause, admitWith string) {
	a.Warn(client, "refused a client", "cause", cause, "admit_with", admitWith)
}
