package rpc

import (
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/internal/capacity"
)

const (
	// spinTime is how long a reader may ask for the next call before it sleeps. Waking it would take about as long.
	spinTime = 100 * time.Microsecond
	// spinStreak is how many short waits in a row show that spinning pays.
	spinStreak = 8
	// maxPieces is the system's IOV_MAX.
	maxPieces = 1024
)

// lastHeard is the stream that was read last. It alone may spin, so that a server with several busy
// clients spends its time on them.
var lastHeard atomic.Pointer[stream]

// stream is a connection's socket. Its system calls never block, so it does not tell the runtime of them,
// which would wake a monitoring thread for each.
type stream struct {
	raw syscall.RawConn
	// polling makes Read fail with errNothingYet instead of waiting.
	polling bool
	// maySpin means that the connection has no calls that need the processor.
	maySpin bool
	// streak counts the short waits in a row, with no other stream heard, as for one busy client on this host.
	streak       int
	waitingSince int64

	// The state of a Read and of a write is kept here, so that neither allocates.
	tryRead, tryWrite func(fd uintptr) (done bool)
	into              []byte
	got               int
	readErr, writeErr error
	unsent            []unix.Iovec
	vectors           []unix.Iovec
}

func newStream(socket *net.TCPConn) *stream {
	s := new(stream)
	s.raw, _ = socket.SyscallConn() // Only a nil socket fails.
	s.tryRead, s.tryWrite = s.readOrSpin, s.writeSome
	return s
}

// stopPacing is for a peer on this host. Where the system's default is BBR, that spaces packets out with a timer
// although loopback has no queue to spare. Every user may choose Reno, and a failure only leaves the default.
func (s *stream) stopPacing() {
	_ = s.raw.Control(func(fd uintptr) { _ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno") })
}

func (s *stream) Read(p []byte) (int, error) {
	s.into, s.waitingSince = p, 0
	err := s.raw.Read(s.tryRead)
	if s.into = nil; err != nil {
		return 0, err
	}
	if lastHeard.Swap(s) != s || s.waitingSince != 0 && time.Duration(now()-s.waitingSince) > 2*spinTime {
		s.streak = 0
	} else if capacity.ManyCores() {
		s.streak = min(s.streak+1, spinStreak)
	}
	return s.got, s.readErr
}

func (s *stream) readOrSpin(fd uintptr) bool {
	if s.readOnce(fd) || s.polling {
		return true
	}
	if s.waitingSince != 0 {
		return false
	}
	s.waitingSince = now()
	for s.maySpin && s.streak == spinStreak && lastHeard.Load() == s && time.Duration(now()-s.waitingSince) < spinTime {
		// The client may be waiting for this very core.
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
		if s.readOnce(fd) {
			return true
		}
	}
	return false
}

func (s *stream) readOnce(fd uintptr) (done bool) {
	n, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(unsafe.SliceData(s.into))), uintptr(len(s.into)))
	switch s.got, s.readErr = 0, nil; {
	case errno == unix.EINTR:
		return s.readOnce(fd)
	case errno == unix.EAGAIN:
		s.readErr = errNothingYet
		return false
	case errno != 0:
		s.readErr = errno
	case n == 0:
		s.readErr = io.EOF
	default:
		s.got = int(n)
		noteRead(fd)
	}
	return true
}

func (s *stream) gather(pieces [][]byte) {
	s.vectors = s.vectors[:0]
	for _, piece := range pieces {
		vector := unix.Iovec{Base: unsafe.SliceData(piece)}
		vector.SetLen(len(piece))
		s.vectors = append(s.vectors, vector)
	}
}

// writeNow writes what the socket has room for. A failure shows in the next write.
func (s *stream) writeNow(pieces [][]byte) (sent int) {
	s.gather(pieces)
	defer clear(s.vectors)
	_ = s.raw.Write(func(fd uintptr) bool {
		sent, _ = writeVectors(fd, s.vectors)
		return true
	})
	return sent
}

func writeVectors(fd uintptr, vectors []unix.Iovec) (int, syscall.Errno) {
	noteWrite(fd)
	n, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&vectors[0])), uintptr(min(len(vectors), maxPieces)))
	return max(int(n), 0), errno
}

// write may run beside Read.
func (s *stream) write(pieces [][]byte) error {
	s.gather(pieces)
	defer clear(s.vectors)
	s.unsent, s.writeErr = s.vectors, nil
	if err := s.raw.Write(s.tryWrite); err != nil {
		return err
	}
	return s.writeErr
}

func (s *stream) writeSome(fd uintptr) (done bool) {
	for len(s.unsent) > 0 {
		switch n, errno := writeVectors(fd, s.unsent); errno {
		case 0:
			s.advance(n)
		case unix.EINTR:
		case unix.EAGAIN:
			return false
		default:
			s.writeErr = errno
			return true
		}
	}
	return true
}

func (s *stream) advance(n int) {
	for len(s.unsent) > 0 && n >= int(s.unsent[0].Len) {
		n, s.unsent = n-int(s.unsent[0].Len), s.unsent[1:]
	}
	if n > 0 {
		first := &s.unsent[0]
		first.Base = (*byte)(unsafe.Add(unsafe.Pointer(first.Base), n))
		first.SetLen(int(first.Len) - n)
	}
}
