//go:build !linux

package rpc

import "net"

// stream is a connection's socket.
type stream struct {
	socket *net.TCPConn
	// polling makes Read fail with errNothingYet instead of waiting.
	polling bool
	// maySpin is of use on Linux only.
	maySpin bool
}

func newStream(socket *net.TCPConn) *stream { return &stream{socket: socket} }

func (*stream) stopPacing() {}

func (s *stream) Read(p []byte) (int, error) {
	if s.polling {
		return 0, errNothingYet
	}
	return s.socket.Read(p)
}

func (s *stream) write(pieces net.Buffers) error {
	_, err := pieces.WriteTo(s.socket)
	return err
}

func (*stream) writeNow([][]byte) int { return 0 }
