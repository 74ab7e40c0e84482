package rpc

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

const (
	maxConnections = 4096
	readBufferSize = 16 << 10
	// writeTimeout frees the buffers held for a client that has stopped reading.
	writeTimeout = 2 * time.Minute
	// lingerTime is how long a stopping server waits for a client to close its side.
	lingerTime = 200 * time.Millisecond
	// retryPause keeps a socket that fails, as when file descriptors run out, from spinning.
	retryPause = 50 * time.Millisecond
)

// ServeTCP takes over a listener and returns at once.
func (s *Server) ServeTCP(listener *net.TCPListener) {
	s.running.Go(func() {
		defer listener.Close()
		context.AfterFunc(s.draining, func() { _ = listener.SetDeadline(time.Now()) })
		for s.draining.Err() == nil {
			conn, err := listener.AcceptTCP()
			switch {
			case err != nil:
				s.pause()
			case s.connections.Add(1) > maxConnections:
				s.connections.Add(-1)
				_ = conn.Close()
			default:
				s.running.Go(func() { s.serveConnection(conn) })
			}
		}
	})
}

func (s *Server) pause() {
	select {
	case <-s.draining.Done():
	case <-time.After(retryPause):
	}
}

func (s *Server) serveConnection(conn *net.TCPConn) {
	defer s.connections.Add(-1)
	defer conn.Close()
	defer context.AfterFunc(s.closing, func() { _ = conn.Close() })()

	peer := PeerOf(conn)
	if s.admits(peer) {
		peer.host = s.hosts.hold(peer.Addr.Addr())
		defer peer.host.holders.Add(-1)
		peer.host.connections.Add(1)
		defer peer.host.connections.Add(-1)
	}
	if s.config.Divert != nil && s.config.Divert(s.draining, conn, peer) {
		return
	}
	defer context.AfterFunc(s.draining, func() { _ = conn.SetReadDeadline(time.Now()) })()

	var writing sync.Mutex
	calls := s.newWorkers(func(c *Call) {
		writing.Lock()
		defer writing.Unlock()
		_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout))
		if _, err := conn.Write(sealRecord(c.Reply.Bytes())); err != nil {
			// Part of a record may be out, so nothing more can follow it.
			_ = conn.Close()
		}
	})
	in := bufio.NewReaderSize(conn, readBufferSize)
	for s.draining.Err() == nil {
		request, size, err := readRecord(in)
		if errors.Is(err, errRecordTooLong) {
			s.config.Logger.Debug("closing a connection", "client", peer.Addr, "error", err, "limit", MaxRecord)
		}
		if err != nil {
			break
		}
		calls.submit(newCall(peer, request, size))
	}
	calls.finish()
	if s.draining.Err() != nil {
		linger(conn)
	}
}

// linger lets the last replies arrive: closing with calls unread would reset the connection.
func linger(conn *net.TCPConn) {
	if conn.CloseWrite() == nil && conn.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}
