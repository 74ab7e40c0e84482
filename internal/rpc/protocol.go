// Package rpc is ONC RPC version 2 (RFC 5531) over TCP and UDP.
//
// A [Server] runs the calls of one connection concurrently, in pooled buffers, and sends each reply
// as one fragment in one write. A panic in a procedure fails only that call. [Limits] bound what
// each client, and all together, can make it hold.
package rpc

import "fmt"

// Program is a program number.
type Program uint32

// The programs that this project speaks.
const (
	Portmapper    Program = 100000
	NFS           Program = 100003
	Mount         Program = 100005
	LockManager   Program = 100021
	StatusMonitor Program = 100024
	NFSACL        Program = 100227
)

var programNames = map[Program]string{
	Portmapper: "portmap", NFS: "nfs", Mount: "mount", LockManager: "nlm", StatusMonitor: "nsm", NFSACL: "nfsacl",
}

func (p Program) String() string {
	if name, ok := programNames[p]; ok {
		return name
	}
	return fmt.Sprintf("program %d", uint32(p))
}

// Version is a program's version.
type Version uint32

// XID matches a reply to its call.
type XID uint32

// Sizes of messages.
const (
	// MaxPayload is the most file data in one call or reply over TCP.
	MaxPayload = 1 << 20
	// MaxDatagramPayload is the same over UDP.
	MaxDatagramPayload = 32 << 10
	// headroom is enough for any header, with the largest credential and verifier.
	headroom = 2 << 10
	// MaxRecord is the longest call that a connection may send.
	MaxRecord = MaxPayload + headroom

	maxDatagram  = 1 << 16
	markSize     = 4
	lastFragment = 1 << 31
)

// RFC 5531, section 9.
const (
	rpcVersion = 2

	messageCall  = 0
	messageReply = 1

	replyAccepted = 0
	replyDenied   = 1

	deniedVersion = 0
	deniedAuth    = 1

	success = 0
)

// AcceptError is why an authenticated call did not run (accept_stat).
type AcceptError uint32

// The values of accept_stat other than success.
const (
	ErrProgramUnavailable AcceptError = iota + 1
	ErrProgramMismatch
	ErrProcedureUnavailable
	ErrGarbageArguments
	ErrSystem
)

var acceptNames = map[AcceptError]string{
	ErrProgramUnavailable:   "prog_unavail",
	ErrProgramMismatch:      "prog_mismatch",
	ErrProcedureUnavailable: "proc_unavail",
	ErrGarbageArguments:     "garbage_args",
	ErrSystem:               "system_err",
}

func (e AcceptError) Error() string {
	if name, ok := acceptNames[e]; ok {
		return name
	}
	return fmt.Sprintf("accept status %d", uint32(e))
}

// AuthError is why a caller was turned away (auth_stat).
type AuthError uint32

// The values of auth_stat that this server sends.
const (
	ErrBadCredential AuthError = 1
	errBadVerifier   AuthError = 3
	ErrTooWeak       AuthError = 5
)

func (e AuthError) Error() string { return fmt.Sprintf("authentication error %d", uint32(e)) }

// Outcome says in one word how a call ended. The words come from a small fixed set.
type Outcome string

// The outcomes that do not come from an [AcceptError] or from a program's own statuses.
const (
	OK          Outcome = "ok"
	Denied      Outcome = "denied"
	RPCMismatch Outcome = "rpc_mismatch"
	// Busy is a program's answer that the call did not run, and should be sent again.
	Busy Outcome = "jukebox"
	// Ignored makes the server send no reply.
	Ignored Outcome = "ignored"
)
