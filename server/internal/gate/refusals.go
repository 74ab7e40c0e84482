package gate

import (
	"log/slog"
	"net/netip"
	"sync"
	"time"
)

// Within each period, a client is logged once, and only so many clients are.
const (
	refusalPeriod     = time.Minute
	refusalsPerPeriod = 20
)

type refusalLog struct {
	logger *slog.Logger

	mu      sync.Mutex // guards all below
	started time.Time
	logged  map[netip.Addr]bool
}

func newRefusalLog(logger *slog.Logger) *refusalLog {
	return &refusalLog{logger: logger, logged: make(map[netip.Addr]bool)}
}

func (l *refusalLog) note(client netip.Addr, cause, admitWith string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.started) > refusalPeriod {
		l.started = time.Now()
		clear(l.logged)
	}
	if !l.logged[client] && len(l.logged) < refusalsPerPeriod {
		l.logged[client] = true
		l.logger.Warn("refused a client", "client", client, "cause", cause, "admit_with", admitWith)
	}
}
