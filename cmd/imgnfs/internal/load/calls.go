package load

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// recentCalls is how far back a finding's history can look, apart from the calls that it names.
const recentCalls = 64

// subject is what a call touches, or what was found wrong.
type subject struct {
	places placeSet
	// blocks is empty where only names matter.
	blocks blockSet
}

// call is a call as the model sees it.
type call struct {
	*wire.Call
	verb verb
	subject
	stamp stamp
	// overtaken means that a later change to the same subject was sent before a copy was answered.
	overtaken bool
	// judged keeps the call from being looked at, or counted, twice.
	judged bool
}

// mismatch is the server contradicting the model.
type mismatch struct {
	subject
	text string
	// shownBy is the call that showed it, and cause the one that made the model what it is, if known.
	shownBy, cause *call
	status         error
}

func (m *mismatch) Error() string { return m.text }

// refusal is a failure that contradicts nothing, such as a full disk, but leaves the outcome unknown.
type refusal struct {
	call *call
	err  error
}

func (r *refusal) Error() string { return fmt.Sprintf("%s failed: %v", r.call.Label, r.err) }
func (r *refusal) Unwrap() error { return r.err }

// ask makes one call, which should succeed. Its error is a mismatch, a refusal or silence.
func (s *slot) ask(v verb, about subject, label string, send func() error) (*call, error) {
	if v.changes() {
		s.overtake(about)
	}
	faults, due := s.faults, s.due
	s.faults, s.due = wire.Faults{}, time.Time{}
	sent, err := s.do(wire.Request{Label: v.String() + " " + label, Faults: faults, Once: v.changes()}, send)
	if !due.IsZero() && !errors.Is(err, wire.ErrSilent) {
		s.run.tally.operation(v, sent.Answered.Sub(due))
	}
	c := &call{Call: sent, verb: v, subject: about}
	if s.remember(c); err == nil {
		s.keep(c)
	}

	switch {
	case err == nil, errors.Is(err, wire.ErrSilent):
		return c, err
	case c.Repeated() && v.repeatsWith(err) && len(s.suspects(about)) == 0:
		// Another copy did the work, so the model holds. The review of outstanding calls reports it.
		return c, nil
	case contradicts(err):
		return c, &mismatch{subject: about, text: fmt.Sprintf("%s was answered with %s", c.Label, statusName(err)), shownBy: c, status: err}
	case errors.Is(err, xdr.ErrMalformed):
		return c, wrongReply(c, "the reply to %s is malformed", c.Label)
	}
	return c, &refusal{c, err}
}

func (s *slot) remember(c *call) {
	if len(s.recent) == 2*recentCalls {
		s.recent = slices.Delete(s.recent, 0, recentCalls)
	}
	s.recent, s.step = append(s.recent, c), append(s.step, c)
	if c.verb.changes() && c.Repeated() {
		s.outstanding = append(s.outstanding, c)
	}
}

// endStep frees the bodies of calls that will not be sent again.
func (s *slot) endStep() {
	for _, c := range s.step {
		if slices.Contains(s.outstanding, c) {
			c.Release()
		} else {
			c.Forget()
		}
	}
	s.step = s.step[:0]
}

func (s *slot) overtake(change subject) {
	for _, earlier := range s.outstanding {
		if earlier.places&change.places != 0 && !earlier.Settled() {
			earlier.overtaken = true
		}
	}
}

// markOvertaken is for a call that is sent again after later changes.
func (s *slot) markOvertaken(c *call) {
	if c.overtaken = true; !slices.Contains(s.outstanding, c) {
		s.outstanding = append(s.outstanding, c)
	}
}

// suspects are the calls whose second execution could explain something wrong, oldest first. Any
// other call is harmless: twice in a row, each change leaves what it leaves once.
func (s *slot) suspects(wrong subject) (found []*call) {
	for _, c := range s.outstanding {
		if c.overtaken && c.places&wrong.places != 0 && (c.verb.changesNames() || c.blocks&wrong.blocks != 0) {
			found = append(found, c)
		}
	}
	return found
}

// reviewOutstanding reports the outstanding calls whose replies show a second execution, and forgets those that can
// do no more harm, or all of them.
func (s *slot) reviewOutstanding(all bool) (err error) {
	s.outstanding = slices.DeleteFunc(s.outstanding, func(c *call) bool {
		settled := c.Settled()
		if err == nil && (settled || all) {
			err = s.reviewReplies(c)
		}
		done := all || settled && !c.overtaken
		if done {
			c.Forget()
		}
		return done
	})
	return err
}
