//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

// session is a mounted export, over one connection or several.
type session struct {
	*conn
	// more are the connections besides the first.
	more  []*conn
	first *caller
	root  []byte
	// chunk is the largest transfer.
	chunk int
}

func (t *target) connect() session {
	mount := dial(t.mountAddress)
	defer mount.Close()
	s := session{conn: dial(t.nfsAddress), root: mount.caller(0).call(progMount, 1, on([]byte(t.export)), nil).opaque()}
	for range t.connections - 1 {
		s.more = append(s.more, dial(t.nfsAddress))
	}
	s.first = s.caller(0)
	info := s.first.nfs(fsinfo, on(s.root))
	info.skipAttrs()
	readMax := info.u32()
	info.take(8)
	s.chunk = int(min(readMax, info.u32(), 1<<20)) &^ (pageSize - 1)
	return s
}

func (s session) Close() error {
	err := s.conn.Close()
	for _, c := range s.more {
		err = errors.Join(err, c.Close())
	}
	return err
}

func (s session) newFolder() []byte {
	return s.first.make(mkdir, s.root, fmt.Sprintf("bench-%08x", rand.Uint32()))
}

// spread runs job 0..n-1 with depth calls in flight on each connection.
func (s session) spread(n, depth int, job func(w *caller, i int)) {
	var next atomic.Int64
	var group sync.WaitGroup
	for _, c := range append([]*conn{s.conn}, s.more...) {
		for slot := 1; slot <= depth; slot++ {
			group.Go(func() {
				w := c.caller(slot)
				for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
					job(w, i)
				}
			})
		}
	}
	group.Wait()
}
