//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
)

// This client shares no code with the product, so that it measures product and peers alike.

const (
	progNFS, progMount = 100003, 100005

	getattr, lookup, read, write, create, mkdir = 1, 3, 6, 7, 8, 9
	remove, readdirplus, fsinfo, commit         = 12, 17, 19, 21

	unstable, fileSync = 0, 2
	fattrSize          = 84
)

// args builds XDR arguments.
type args []byte

func (a args) u32(values ...uint32) args {
	for _, v := range values {
		a = binary.BigEndian.AppendUint32(a, v)
	}
	return a
}
func (a args) u64(v uint64) args { return binary.BigEndian.AppendUint64(a, v) }
func (a args) opaque(b []byte) args {
	return append(append(a.u32(uint32(len(b))), b...), make([]byte, -len(b)&3)...)
}
func (a args) mode(m uint32) args { return a.u32(1, m, 0, 0, 0, 0, 0) }
func on(handle []byte) args       { return args(nil).opaque(handle) }

// reply consumes XDR results.
type reply struct{ rest []byte }

func (r *reply) take(n int) []byte { b := r.rest[:n]; r.rest = r.rest[n:]; return b }
func (r *reply) u32() uint32       { return binary.BigEndian.Uint32(r.take(4)) }
func (r *reply) u64() uint64       { return binary.BigEndian.Uint64(r.take(8)) }
func (r *reply) opaque() []byte    { n := int(r.u32()); return r.take(n + -n&3)[:n] }
func (r *reply) skipAttrs() {
	if r.u32() == 1 {
		r.take(fattrSize)
	}
}

// conn multiplexes callers over one connection; the low byte of an xid names its caller.
type conn struct {
	net.Conn
	sending sync.Mutex
	callers [256]atomic.Pointer[caller]
}

// caller has one call in flight at a time. A reply is valid until its next call.
type caller struct {
	conn *conn
	xid  uint32
	buf  []byte
	done chan []byte
}

func dial(addr string) *conn {
	socket, err := net.Dial("tcp", addr)
	must(err)
	c := &conn{Conn: socket}
	go c.receive()
	return c
}

func (c *conn) receive() {
	in := bufio.NewReaderSize(c, 32<<10)
	var head [8]byte
	for {
		if _, err := io.ReadFull(in, head[:]); err != nil {
			if errors.Is(err, net.ErrClosed) {
				return
			}
			log.Fatalf("connection lost: %v", err)
		}
		mark, who := binary.BigEndian.Uint32(head[:]), c.callers[head[7]].Load()
		size := int(mark&^(1<<31)) - 4
		if cap(who.buf) < size {
			who.buf = make([]byte, size)
		}
		body := who.buf[:size]
		_, err := io.ReadFull(in, body)
		must(err)
		for mark>>31 == 0 {
			must(binary.Read(in, binary.BigEndian, &mark))
			more := make([]byte, mark&^(1<<31))
			_, err = io.ReadFull(in, more)
			must(err)
			body = append(body, more...)
		}
		who.done <- body
	}
}

func (c *conn) caller(slot int) *caller {
	who := &caller{conn: c, xid: rand.Uint32()<<8 | uint32(slot), done: make(chan []byte, 1)}
	c.callers[slot].Store(who)
	return who
}

// call sends one request as root and stops the run unless it succeeds.
func (w *caller) call(prog, proc uint32, a args, payload []byte) *reply {
	w.xid += 1 << 8
	head := args(make([]byte, 0, 80+len(a))).u32(0, w.xid, 0, 2, prog, 3, proc, 1, 20, 0, 0, 0, 0, 0, 0, 0)
	head = append(head, a...)
	binary.BigEndian.PutUint32(head, 1<<31|uint32(len(head)-4+len(payload)))
	w.conn.sending.Lock()
	_, err := (&net.Buffers{head, payload}).WriteTo(w.conn.Conn)
	w.conn.sending.Unlock()
	must(err)
	r := &reply{<-w.done}
	r.u32()
	if r.u32() != 0 {
		log.Fatalf("procedure %d: denied", proc)
	}
	r.u32()
	r.opaque()
	if accept := r.u32(); accept != 0 {
		log.Fatalf("procedure %d: RPC status %d", proc, accept)
	}
	if status := r.u32(); status != 0 {
		log.Fatalf("procedure %d: status %d", proc, status)
	}
	return r
}

func (w *caller) nfs(proc uint32, a args) *reply { return w.call(progNFS, proc, a, nil) }
