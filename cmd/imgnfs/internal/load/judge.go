package load

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

// judge decides what a mismatch means. It prefers an excuse to a finding, and a finding that good
// servers avoid to one that the RFCs forbid.
func (s *slot) judge(m *mismatch) error {
	if err := s.run.probe(); err != nil {
		return err
	}
	suspects := s.suspects(m.subject)
	if len(suspects) == 0 {
		suspects = s.mayHaveReplaced(m)
	}
	w := m.shownBy
	// Two copies that run at once can fail in any way: one finds a name, and the other removes its file.
	raced := w.verb.changesNames() && w.Repeated() && contradicts(m.status) && (w.succeeded() || !w.Settled())
	// Its failure is explained here, and must not be counted again.
	w.judged = true
	switch echo := s.echo(); {
	case slices.ContainsFunc(suspects, (*call).Excused), raced && w.Excused(), echo != nil && s.answeredAgain(echo):
		s.run.tally.excuse()
	case echo != nil:
		s.report(ForeignReply, echo, m, fmt.Sprintf("%s got the reply to %s, which had its xid before: %s", echo.Label, echo.Reused.Label, m.text))
	case raced:
		s.report(SecondExecution, w, nil, w.describeFailure(m.status))
	case len(suspects) > 0:
		s.blame(suspects, m)
	case m.blocks != 0 && m.status == nil, s.run.network.Restarts() != s.began && !errors.Is(m.status, errAbsurd):
		s.report(LostData, m.shownBy, m, m.text)
	default:
		s.report(WrongReply, m.shownBy, m, m.text)
	}
	return nil
}

// blame picks the newest suspect, and for wrong data the newest that changes data.
func (s *slot) blame(suspects []*call, m *mismatch) {
	culprit, kind := suspects[len(suspects)-1], SecondExecution
	for _, c := range suspects {
		if c.verb.changesData() {
			culprit, kind = c, StaleWrite
		}
	}
	culprit.judged = true
	s.report(kind, culprit, m, fmt.Sprintf("a copy of %s undid a later change: %s %s", culprit.Label, m.text, culprit.spread()))
}

// echo is this step's call that reused an xid and got the old reply, if any.
func (s *slot) echo() *call {
	if len(s.step) > 0 && s.step[0].Echoed() {
		return s.step[0]
	}
	return nil
}

// answeredAgain reports whether an echo may be the network's doing: it can deliver a datagram twice,
// and the true reply then follows.
func (s *slot) answeredAgain(echo *call) bool {
	if s.run.config.Transport != rpc.UDP {
		return false
	}
	if !echo.Surplus() {
		echo.Linger()
	}
	return echo.Surplus()
}

// reviewReplies reports a call that was told that its own work was in the way.
func (s *slot) reviewReplies(c *call) error {
	if c.judged {
		return nil
	}
	c.judged = true
	failure := c.repeatFailure()
	if failure == nil {
		return nil
	}
	if err := s.run.probe(); err != nil {
		return err
	}
	if c.Excused() {
		s.run.tally.excuse()
		return nil
	}
	s.report(SecondExecution, c, nil, c.describeFailure(failure))
	return nil
}

// tolerate lets the run go on after a refusal that may pass. Any other would leave nothing to test.
func (s *slot) tolerate(r *refusal) error {
	if err := s.run.probe(); err != nil {
		return err
	}
	c := r.call
	if isFull(r.err) || c.Repeated() || len(s.suspects(c.subject)) > 0 || s.run.network.Restarts() != s.began {
		s.run.tally.refusal(statusName(r.err))
		return nil
	}
	return r
}

// repeatFailure is the first answer that a second execution would give, if any.
func (c *call) repeatFailure() error {
	for _, e := range c.Events() {
		if c.verb.repeatsWith(e.Failure) {
			return e.Failure
		}
	}
	return nil
}

func (c *call) succeeded() bool {
	return slices.ContainsFunc(c.Events(), func(e wire.Event) bool { return e.Kind == wire.Answered && e.Failure == nil })
}

func (c *call) describeFailure(failure error) string {
	return fmt.Sprintf("a copy of %s was answered with %s %s", c.Label, statusName(failure), c.spread())
}

// spread tells how small a reply cache would have done.
func (c *call) spread() string {
	apart, calls := c.Spread()
	return fmt.Sprintf("(copies %v and %d calls apart)", apart.Round(10*time.Microsecond), calls)
}
