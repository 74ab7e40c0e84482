package load

import (
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
)

// keptChanges is how many of a slot's last changes are sent again after a restart.
const keptChanges = 4

// keptChange is a change that was answered with success.
type keptChange struct {
	*call
	body wire.Kept
}

func (s *slot) keep(c *call) {
	if s.run.config.AcrossRestarts && c.verb.changes() && c.places != 0 {
		s.kept = append(slices.Delete(s.kept, 0, len(s.kept)/keptChanges), keptChange{c, c.Keep()})
	}
}

// auditAfterRestart looks for lost data before it is overwritten. Only then does it send the last changes again,
// so that a loss is not put down to them.
func (s *slot) auditAfterRestart() error {
	kept := s.kept
	s.kept = nil
	if err := s.audit(); err != nil || len(kept) == 0 {
		return err
	}
	// This connects the heartbeat again, which is how the next restart may show.
	if err := s.run.probe(); err != nil {
		return err
	}
	s.endStep()
	// In their own order, a CREATE and its REMOVE would hide each other's second execution.
	for _, k := range slices.Backward(kept) {
		s.resend(k)
	}
	if err := s.audit(); err != nil {
		return err
	}
	for _, k := range kept {
		k.overtaken = k.overtaken && !k.Settled()
	}
	return s.reviewOutstanding(false)
}

func (s *slot) resend(k keptChange) {
	if k.Unstable || time.Since(k.Answered) >= s.run.config.Patience || k.repeatFailure() != nil || !k.body.ResendAfterRestart() {
		return
	}
	k.judged = false
	if s.markOvertaken(k.call); k.verb.changesNames() {
		s.resent = append(s.resent, k.call)
	}
}

// mayHaveReplaced lists the calls that could explain a stale handle. A repeated REMOVE and CREATE can leave a node
// that looks the same to the audit, and the old one's handle fails only later.
func (s *slot) mayHaveReplaced(m *mismatch) []*call {
	return slices.DeleteFunc(slices.Clone(s.resent), func(c *call) bool { return !isStale(m.status) || c.places&m.places == 0 })
}
