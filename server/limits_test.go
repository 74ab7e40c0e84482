package server_test

import (
	"errors"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func memoryInUse() int64 {
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapInuse + stats.StackInuse)
}

func awaitCalls(t *testing.T, s running, host string, count uint64) {
	t.Helper()
	reached := func(c server.Client) bool { return c.Addr.String() == host && c.Calls >= count }
	await(t, "the calls of "+host, func() bool { return slices.ContainsFunc(s.Clients(), reached) })
}

func TestBadClientsLeaveAnotherServedInBoundedMemory(t *testing.T) {
	s := start(t, testimage.Ext(t, 4*mib, volumetest.Tree{testimage.File("large", mib)}), server.Config{Allow: allow(t, "127.0.0.0/8(insecure,no_root_squash)")})
	file, before := s.dial(t, "tcp", 3).handle("large"), memoryInUse()
	for range 1000 {
		s.connectFrom(t, hostA, "tcp")
	}
	huge := s.connectFrom(t, hostA, "tcp")
	testenv.Check(t, errOf(huge.Write([]byte{0xFF, 0xFF, 0xFF, 0xFF})))
	if _, err := huge.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || !strings.Contains(s.log.String(), "too long") {
		t.Errorf("after a mark of 2 GiB: got %v, and logged %q", err, s.log)
	}

	// It asks for 600 MiB and reads none.
	deaf := s.dialFrom(t, hostA, "tcp", 3)
	var read xdr.Encoder
	read.Opaque(file)
	read.Uint32(0, 0, mib)
	for range 600 {
		testenv.Check(t, deaf.Send(rpc.NFS, 3, uint32(nfs.NFSProcedureRead), read.Bytes()))
	}
	awaitCalls(t, s, hostA, uint64(rpc.DefaultLimits.Socket.Calls))

	for _, c := range []client{s.dialFrom(t, hostB, "tcp", 3), s.dialFrom(t, hostA, "tcp", 3), s.dialFrom(t, hostA, "udp", 3)} {
		if !slices.Equal(c.readAll(file, mib), testimage.Noise("large", mib)) {
			t.Error("read other bytes")
		}
	}
	grown := (memoryInUse() - before) / mib
	if t.Logf("memory grew by %d MiB", grown); grown > 112 {
		t.Error("that is too much")
	}
	testenv.Check(t, deaf.Close())
}

// hanging is a volume that stops answering.
type hanging struct {
	volume.Volume
	hung   atomic.Bool
	revive chan struct{}
	// caught counts the calls that have had to wait.
	caught atomic.Int32
}

// addHanging exports a second card as /y. Its second volume can hang until revive is called.
func addHanging(t *testing.T, s running) (stuck *hanging, revive func()) {
	t.Helper()
	image, err := adapter.Open(card, adapter.Options{})
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, image.Close()) })
	stuck = &hanging{Volume: image.Partitions[1].Volume, revive: make(chan struct{})}
	image.Partitions[1].Volume = stuck
	testenv.Check(t, s.exports.Add("y", image))
	revive = sync.OnceFunc(func() { close(stuck.revive) })
	t.Cleanup(revive)
	return stuck, revive
}

func (h *hanging) Attr(ref volume.Ref) (volume.Attr, error) {
	if h.hung.Load() {
		h.caught.Add(1)
		<-h.revive
	}
	return h.Volume.Attr(ref)
}

func TestAHungExportStallsNoOtherOnTheSameSocket(t *testing.T) {
	s := start(t, card, server.Config{})
	stuck, revive := addHanging(t, s)

	tcp, udp := s.dial(t, "tcp", 3), s.dial(t, "udp", 3)
	healthy := tcp.handle("p2")
	root, err := tcp.Mount("/y/p2")
	testenv.Check(t, err)
	var read xdr.Encoder
	read.Opaque(root)
	read.Uint32(0, 0, mib)
	stuck.hung.Store(true)

	// Each sends more than its socket may have in flight.
	for _, c := range []client{tcp, udp} {
		for range 2 * rpc.DefaultLimits.Socket.Calls {
			testenv.Check(t, c.Send(rpc.NFS, 3, uint32(nfs.NFSProcedureRead), read.Bytes()))
			if c == udp {
				// Taking each reply keeps the socket's buffer from dropping any.
				expectStatus(t, "the hung export", errOf(c.GetAttr(root)), nfs.NFSStatusJukebox)
			}
		}
		testenv.Check(t, errOf(c.GetAttr(healthy)))
		expectStatus(t, "a change", errOf(c.Remove(root, "name")), nfs.NFSStatusJukebox)
	}
	old := s.connectFrom(t, "127.0.0.1", "tcp")
	testenv.Check(t, over(t, old, 2).Send(rpc.NFS, 2, 1, root))
	testenv.Check(t, old.(*net.TCPConn).CloseWrite())
	if reply, err := io.ReadAll(old); err != nil || len(reply) > 0 {
		t.Errorf("version 2 has no JUKEBOX, but got % x, %v", reply, err)
	}
	if len(s.Clients()) != 1 || len(s.Locks()) != 0 || strings.Count(s.log.String(), "export=y") != 1 {
		t.Errorf("logged %q", s.log)
	}

	revive()
	for err = nfsstat.Error(nfs.NFSStatusJukebox); errors.Is(err, nfsstat.Error(nfs.NFSStatusJukebox)); {
		_, err = tcp.GetAttr(root)
	}
	testenv.Check(t, err)
}
