package server_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const (
	card     = "../adapter/testdata/card.img"
	mib      = 1 << 20
	patience = time.Minute
)

// running serves one image as /x.
type running struct {
	*server.Server
	log     *testenv.Log
	exports *adapter.Exports
}

func start(t *testing.T, path string, config server.Config) running {
	t.Helper()
	return startWith(t, path, adapter.Options{}, config)
}

func startWith(t *testing.T, path string, options adapter.Options, config server.Config) running {
	t.Helper()
	log := new(testenv.Log)
	config.Logger, config.Exports = slog.New(slog.NewTextHandler(log, nil)), new(adapter.Exports)
	options.Logger, options.Location = config.Logger, time.UTC
	image, err := adapter.Open(path, options)
	testenv.Check(t, err)
	testenv.Check(t, config.Exports.Add("x", image))
	if config.Address == "" {
		config.Address = "127.0.0.1:0"
	}
	s, err := server.Start(config)
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, errors.Join(s.Shutdown(context.WithoutCancel(t.Context())), image.Close())) })
	return running{s, log, config.Exports}
}

func allow(t *testing.T, texts ...string) (rules []access.Rule) {
	t.Helper()
	for _, text := range texts {
		rule, err := access.Parse(text)
		testenv.Check(t, err)
		rules = append(rules, rule)
	}
	return rules
}

// client fails its test on an unexpected error. It claims to be root.
type client struct {
	*nfsclient.Client
	t *testing.T
}

func dial(t *testing.T, network string, addr netip.AddrPort, version rpc.Version) client {
	t.Helper()
	conn, err := net.Dial(network, addr.String())
	testenv.Check(t, err)
	return over(t, conn, version)
}

func over(t *testing.T, conn net.Conn, version rpc.Version) client {
	t.Cleanup(func() { _ = conn.Close() })
	c := client{&nfsclient.Client{Client: rpc.NewClient(conn, patience), Version: version}, t}
	c.Credential.Flavor = nfs.AuthFlavorUnix
	return c
}

func (r running) dial(t *testing.T, network string, version rpc.Version) client {
	t.Helper()
	return dial(t, network, r.Addrs()[0], version)
}

// eachWay runs a test in both versions on both transports.
func (r running) eachWay(t *testing.T, test func(*testing.T, client)) {
	for _, version := range []rpc.Version{2, 3} {
		for _, network := range []string{"tcp", "udp"} {
			t.Run(fmt.Sprintf("v%d_%s", version, network), func(t *testing.T) { test(t, r.dial(t, network, version)) })
		}
	}
}

// find mounts /x and looks up a path in it.
func (c client) find(path string) (nfsclient.Handle, nfsclient.Attr) {
	c.t.Helper()
	handle, err := c.Mount("/x")
	testenv.Check(c.t, err)
	var attr nfsclient.Attr
	for name := range strings.SplitSeq(path, "/") {
		handle, attr, err = c.Lookup(handle, name)
		if err != nil {
			c.t.Fatalf("%s: %v", path, err)
		}
	}
	return handle, attr
}

func (c client) handle(path string) nfsclient.Handle {
	c.t.Helper()
	handle, _ := c.find(path)
	return handle
}

// readAll reads as U-Boot does, until an empty read.
func (c client) readAll(file nfsclient.Handle, count uint32) (content []byte) {
	c.t.Helper()
	for {
		data, _, err := c.Read(file, uint64(len(content)), count)
		testenv.Check(c.t, err)
		if len(data) == 0 {
			return content
		}
		content = append(content, data...)
	}
}

func expectStatus(t *testing.T, what string, err error, want nfs.NFSStatus) {
	t.Helper()
	if want == nfs.NFSStatusOk && err != nil || want != nfs.NFSStatusOk && !errors.Is(err, nfsstat.Error(want)) {
		t.Errorf("%s: got %v, want %s", what, err, nfsstat.Name(want))
	}
}

func errOf[T any](_ T, err error) error { return err }

func errOf3[T, U any](_ T, _ U, err error) error { return err }

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
