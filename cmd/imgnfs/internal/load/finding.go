package load

import (
	"slices"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
)

// Kind is a kind of finding.
type Kind string

// The kinds.
const (
	SecondExecution Kind = "second-execution"
	StaleWrite      Kind = "stale-write"
	ForeignReply    Kind = "foreign-reply"
	LostData        Kind = "lost-data"
	WrongReply      Kind = "wrong-reply"
)

// RequiredByRFC tells what the RFCs require from what good servers add.
func (k Kind) RequiredByRFC() bool { return k == LostData || k == WrongReply }

// Basis says why it is a fault.
func (k Kind) Basis() string {
	return map[Kind]string{
		SecondExecution: "Good servers keep a reply cache against this (RFC 1813, section 4.5). The RFCs do not require one.",
		StaleWrite:      "Good servers also cache the replies to WRITE and SETATTR. The RFCs do not require it.",
		ForeignReply:    "Good servers compare the arguments as well as the xid. RFC 5531, section 5, lets the xid suffice.",
		LostData:        "The RFCs require an acknowledged change to last, and unstable data to last until the write verifier changes.",
		WrongReply:      "The RFCs define what this procedure returns, and no repeated call explains the difference.",
	}[k]
}

// Finding is one kind of fault in one procedure. Its details are those of the first time.
type Finding struct {
	Kind          Kind   `json:"kind"`
	Procedure     string `json:"procedure"`
	RequiredByRFC bool   `json:"required_by_rfc"`
	Count         int64  `json:"count"`

	// Seconds count from the run's start.
	Seconds float64 `json:"seconds"`
	Summary string  `json:"summary"`
	Seed    uint32  `json:"seed"`
	Client  int     `json:"client"`
	Slot    int     `json:"slot"`
	Round   int     `json:"round"`
	History []Event `json:"history"`
}

// Event is a copy of a call leaving, or a reply arriving.
type Event struct {
	// Seconds count from the first event of the history.
	Seconds float64 `json:"seconds"`
	XID     uint32  `json:"xid"`
	Call    string  `json:"call"`
	Event   string  `json:"event"`
	// Status is empty except in a reply.
	Status string `json:"status,omitempty"`
}

// historyCalls is how many changes a history shows beside those that the finding names.
const historyCalls = 3

// report records a finding about a call. The mismatch is nil if its own replies are the evidence.
func (s *slot) report(kind Kind, about *call, m *mismatch, summary string) {
	s.run.tally.finding(kind, about.verb, func() Finding {
		return Finding{
			Kind: kind, Procedure: about.verb.String(), RequiredByRFC: kind.RequiredByRFC(), Summary: summary,
			Seed: s.run.config.Seed, Client: s.clientNumber, Slot: s.number, Round: s.round,
			History: history(s.evidence(about, m)),
		}
	})
}

func (s *slot) evidence(about *call, m *mismatch) []*wire.Call {
	calls := []*wire.Call{about.Call}
	add := func(c *wire.Call) {
		if c != nil && !slices.Contains(calls, c) {
			calls = append(calls, c)
		}
	}
	add(about.Reused)
	if m == nil {
		return calls
	}
	if add(m.shownBy.Call); m.cause != nil {
		add(m.cause.Call)
	}
	// What came before a repeated call does not matter.
	since := slices.Index(s.recent, about) + 1
	if about == m.shownBy {
		since = 0
	}
	room := historyCalls
	for _, c := range slices.Backward(s.recent[since:]) {
		if room > 0 && (c.verb.changes() || c.verb == commit) && c.places&m.places != 0 {
			room--
			add(c.Call)
		}
	}
	return calls
}

func history(calls []*wire.Call) (lines []Event) {
	type happening struct {
		wire.Event
		call *wire.Call
	}
	var all []happening
	for _, c := range calls {
		for _, e := range c.Events() {
			all = append(all, happening{e, c})
		}
	}
	slices.SortStableFunc(all, func(a, b happening) int { return a.At.Compare(b.At) })
	for _, h := range all {
		line := Event{Seconds: seconds(h.At.Sub(all[0].At)), XID: uint32(h.call.XID), Call: h.call.Label, Event: h.Kind.String()}
		if h.Kind == wire.Answered {
			line.Status = statusName(h.Failure)
		}
		lines = append(lines, line)
	}
	return lines
}
