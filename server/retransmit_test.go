package server_test

import (
	"bytes"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestALateCopyOfAChangeIsAnsweredAndNotRun(t *testing.T) {
	s := startWritable(t, server.Config{})
	s.eachWay(t, func(t *testing.T, c client) {
		dir := c.scratch("p2")
		file := c.create(dir, "f")
		calls := []func(client) error{
			func(c client) error { return errOf(c.Write(file, 0, []byte("old"), nfsclient.FileSync)) },
			func(c client) error { return errOf(c.SetAttr(file, nfsclient.Settings{Size: new(uint64(1))}, nil)) },
			func(c client) error { return errOf(c.Mkdir(dir, "d", none)) },
			func(c client) error { return errOf3(c.Rename(dir, "d", dir, "e")) },
			func(c client) error { return errOf(c.Rmdir(dir, "e")) },
			func(c client) error { return errOf(c.Link(file, dir, "g")) },
			func(c client) error { return errOf(c.Remove(dir, "g")) },
		}
		first := c.XID
		for _, call := range calls {
			testenv.Check(t, call(c))
		}
		testenv.Check(t, errOf(c.Write(file, 0, []byte("newer"), nfsclient.FileSync)))
		before := c.attr(dir)

		// As after a reconnection: from a new port.
		again := s.dial(t, "tcp", c.Version)
		again.XID = first
		for _, call := range calls {
			testenv.Check(t, call(again))
		}
		if got := c.readAll(file, 100); !bytes.Equal(got, []byte("newer")) || c.attr(dir) != before {
			t.Errorf("the copies ran: the file holds %q", got)
		}

		again.XID = first
		testenv.Check(t, errOf(again.Write(file, 0, []byte("NEW"), nfsclient.FileSync)))
		if got := c.readAll(file, 100); !bytes.Equal(got, []byte("NEWer")) {
			t.Errorf("another body under an old xid was not run: the file holds %q", got)
		}
	})
}

func TestWithoutRoomInTheCacheACopyRunsAgain(t *testing.T) {
	for size, want := range map[int]nfs.NFSStatus{-1: nfs.NFSStatusExist, 2: nfs.NFSStatusExist, 3: nfs.NFSStatusOk} {
		c := startWritable(t, server.Config{ReplyCache: size}).dial(t, "udp", 3)
		dir := c.scratch("p1")
		first := c.XID
		for _, name := range []string{"a", "b", "c"} {
			c.must(c.Mkdir(dir, name, none))
		}
		c.XID = first
		expectStatus(t, "the oldest call's copy", errOf(c.Mkdir(dir, "a", none)), want)
	}
}
