package localmount

import (
	"encoding/json"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// request asks a run to unmount. It is one line of JSON on the run's socket, and so is the reply.
type request struct {
	Force bool `json:"force"`

	conn net.Conn
}

type reply struct {
	// Error is empty if the image is clean and free.
	Error string `json:"error"`
	// Busy means that the mount goes on.
	Busy bool `json:"busy"`
}

func (r *request) answer(err error) {
	var answer reply
	if err != nil {
		_, answer.Busy = errors.AsType[*busyError](err)
		answer.Error = err.Error()
	}
	_ = json.NewEncoder(r.conn).Encode(answer)
	_ = r.conn.Close()
}

// requestQueue hands on the requests that arrive. Those that come during the end get its result too.
type requestQueue struct {
	listener net.Listener
	incoming chan *request
	handlers sync.WaitGroup
	// finished is closed once result is set.
	finished chan struct{}
	result   error
}

func acceptRequests(listener net.Listener) *requestQueue {
	q := &requestQueue{listener: listener, incoming: make(chan *request), finished: make(chan struct{})}
	q.handlers.Go(func() {
		for {
			conn, err := listener.Accept()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				time.Sleep(pollPeriod)
			default:
				q.handlers.Go(func() { q.receive(conn) })
			}
		}
	})
	return q
}

func (q *requestQueue) receive(conn net.Conn) {
	const maxRequest = 1 << 10
	r := &request{conn: conn}
	_ = conn.SetReadDeadline(time.Now().Add(releaseTimeout))
	if json.NewDecoder(io.LimitReader(conn, maxRequest)).Decode(r) != nil {
		_ = conn.Close()
		return
	}
	select {
	case q.incoming <- r:
	case <-q.finished:
		r.answer(q.result)
	}
}

// finish answers all who wait. The asker may be nil.
func (q *requestQueue) finish(asker *request, result error) {
	q.result = result
	close(q.finished)
	_ = q.listener.Close()
	q.handlers.Wait()
	if asker != nil {
		asker.answer(result)
	}
}
