package wire

import "time"

// EventKind is something that happens to a call.
type EventKind int

// The events. All before Answered send a copy of the call.
const (
	Sent EventKind = iota
	SentUnderOldXID
	DuplicatedInFlight
	DuplicatedAfter
	DuplicatedLate
	ResentForDroppedReply
	ResentForReconnection
	// ResentWithOthers is for a call that another call's reconnection caught in flight.
	ResentWithOthers
	ResentForTimeout
	ResentForLostConnection
	ResentAfterRestart
	Answered
	eventKinds
)

var eventNames = [eventKinds]string{
	"sent", "sent-under-old-xid", "duplicated-in-flight", "duplicated-after-reply", "duplicated-late",
	"resent-for-dropped-reply", "resent-for-reconnection", "resent-with-others", "resent-for-timeout",
	"resent-for-lost-connection", "resent-after-restart", "answered",
}

func (k EventKind) String() string { return eventNames[k] }

// Event is one line of a call's history.
type Event struct {
	At   time.Time
	Kind EventKind
	// Failure is what an answer said: nil, an RPC error or an NFS status.
	Failure error
}
