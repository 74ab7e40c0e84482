package server_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// callsPerVolume is how long a volume is used before fsck judges it and a fresh one takes its place.
const callsPerVolume = 1000

// fuzzRig is a writable server that outlives single inputs.
type fuzzRig struct {
	*nfsclient.Client
	server *server.Server
	image  *adapter.Image
	path   string
	log    testenv.Log
	calls  int
}

func newFuzzRig(t testing.TB, path string, content []byte, side *clientSide) *fuzzRig {
	t.Helper()
	r := &fuzzRig{path: path}
	testenv.Check(t, os.WriteFile(path, content, 0o644))
	config := server.Config{Exports: new(adapter.Exports), Address: "127.0.0.1:0"}
	config.Logger = slog.New(slog.NewTextHandler(&r.log, &slog.HandlerOptions{Level: slog.LevelError}))
	var err error
	r.image, err = adapter.Open(path, adapter.Options{Writable: true, Logger: config.Logger})
	testenv.Check(t, err)
	testenv.Check(t, config.Exports.Add("x", r.image))
	r.server, err = server.Start(config.WithClientPortmapPort(side.port))
	testenv.Check(t, err)
	conn, err := net.Dial("tcp", r.server.Addrs()[0].String())
	testenv.Check(t, err)
	r.Client = &nfsclient.Client{Client: rpc.NewClient(conn, patience), Version: 3}
	r.Credential.Flavor = nfs.AuthFlavorUnix
	return r
}

func (r *fuzzRig) stop(t testing.TB) {
	t.Helper()
	testenv.Check(t, errors.Join(r.Close(), r.server.Shutdown(context.WithoutCancel(t.Context())), r.image.Close()))
	testimage.Fsck(t, r.path)
}

// standIns take the place of the handles of ".", "file" and "link" in the corpus, which thus
// outlives the volume.
var standIns = [3]nfsclient.Handle{bytes.Repeat([]byte("D"), 32), bytes.Repeat([]byte("F"), 32), bytes.Repeat([]byte("L"), 32)}

func FuzzEveryProcedure(f *testing.F) {
	content, err := os.ReadFile(smallVolume(f))
	testenv.Check(f, err)
	side, path := playClients(f), filepath.Join(f.TempDir(), "fuzzed.img")
	rig := newFuzzRig(f, path, content, side)
	f.Cleanup(func() { rig.stop(f) })
	root, err := rig.Mount("/x")
	testenv.Check(f, err)
	var handles [3]nfsclient.Handle
	for i, name := range []string{".", "file", "link"} {
		handles[i], _, err = rig.Lookup(root, name)
		testenv.Check(f, err)
	}
	calls := everyCall(standIns[0], standIns[1], standIns[2])
	for i, call := range calls {
		f.Add(uint8(i), uint8(0), call.args)
	}
	f.Fuzz(func(t *testing.T, which, uid uint8, args []byte) {
		if rig.calls++; rig.calls > callsPerVolume {
			rig.stop(t)
			rig = newFuzzRig(t, path, content, side)
		}
		args = args[:min(len(args), rpc.MaxPayload)]
		for i, standIn := range standIns {
			args = bytes.ReplaceAll(args, standIn, handles[i])
		}
		call := calls[int(which)%len(calls)]
		rig.Credential.UID = rpc.UID(uid)
		// A panic is ErrSystem, and damage is logged.
		if _, err := rig.Call(call.program, call.version, call.procedure, args); err != nil && !errors.Is(err, rpc.ErrGarbageArguments) || rig.log.String() != "" {
			t.Fatalf("%v: %v\n%s", call, err, &rig.log)
		}
	})
}
