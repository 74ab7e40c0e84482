package server_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// during serves an image from its opening to its closing.
func during(t *testing.T, path string, options adapter.Options, config server.Config, use func(running)) {
	t.Helper()
	config.Logger, config.Exports, config.Address = slog.New(slog.DiscardHandler), new(adapter.Exports), "127.0.0.1:0"
	image, err := adapter.Open(path, options)
	testenv.Check(t, err)
	testenv.Check(t, config.Exports.Add("x", image))
	s, err := server.Start(config)
	testenv.Check(t, err)
	defer func() { testenv.Check(t, errors.Join(s.Shutdown(context.WithoutCancel(t.Context())), image.Close())) }()
	use(running{Server: s, exports: config.Exports})
}

var forWriting = adapter.Options{Writable: true}

// everyChange makes each kind of change, and returns what a client would go on to use of the replies. It removes
// the folder gone, so that most of its calls have stale handles if they are repeated.
func everyChange(c client, dir nfsclient.Handle, isFAT bool) (results []string) {
	c.t.Helper()
	made := func(m nfsclient.Made, err error) nfsclient.Handle {
		c.t.Helper()
		testenv.Check(c.t, err)
		results = append(results, fmt.Sprintf("%x %d %o %d", m.Handle, m.Attr.Type, m.Attr.Mode, m.Attr.FileID))
		return m.Handle
	}
	write := func(file nfsclient.Handle, text string, stability nfsclient.Stability) {
		c.t.Helper()
		w, err := c.Write(file, 0, []byte(text), stability)
		testenv.Check(c.t, err)
		results = append(results, fmt.Sprint(w.Count, w.After.FileID))
	}
	log := made(c.Create(dir, "log", nfsclient.Guarded, none))
	write(log, "old", nfsclient.FileSync)
	write(log, "older", nfsclient.Unstable)
	testenv.Check(c.t, errOf(c.SetAttr(log, nfsclient.Settings{Size: new(uint64(1))}, nil)))
	// This changes nothing, yet its repeat would.
	made(c.Create(dir, "log", nfsclient.Unchecked, none))
	testenv.Check(c.t, errOf3(c.Rename(dir, "log", dir, "log.1")))

	gone := made(c.Mkdir(dir, "gone", none))
	file := made(c.Create(gone, "file", nfsclient.Guarded, none))
	write(file, "brief", nfsclient.FileSync)
	if !isFAT {
		testenv.Check(c.t, errors.Join(errOf(c.Link(file, gone, "link")), errOf(c.Symlink(gone, "symlink", "file"))))
		testenv.Check(c.t, errors.Join(errOf(c.Remove(gone, "link")), errOf(c.Remove(gone, "symlink"))))
	}
	testenv.Check(c.t, errors.Join(errOf(c.Remove(gone, "file")), errOf(c.Rmdir(dir, "gone"))))
	return results
}

func TestAChangeThatIsRepeatedAfterARestartIsAnsweredAndNotRun(t *testing.T) {
	t.Parallel()
	path := testimage.Partitioned(t, "dos", testimage.FAT(t, 4*mib, nil), testimage.Ext(t, 4*mib, nil, "-t", "ext4"))
	for _, version := range []rpc.Version{2, 3} {
		for _, partition := range []string{"p1", "p2"} {
			var dir, log nfsclient.Handle
			var first rpc.XID
			var want []string
			during(t, path, forWriting, server.Config{}, func(s running) {
				c := s.dial(t, "udp", version)
				dir = c.must(c.Mkdir(c.handle(partition), fmt.Sprint(version), none)).Handle
				first = c.XID
				want = everyChange(c, dir, partition == "p1")
				log = c.handle(fmt.Sprint(partition, "/", version, "/log.1"))
				testenv.Check(t, errOf(c.Write(log, 0, []byte("yesterday"), nfsclient.FileSync)))
			})
			// The first is as after damage, or with a card's tab moved.
			for _, options := range []adapter.Options{{}, forWriting} {
				during(t, path, options, server.Config{}, func(s running) {
					c := s.dial(t, "tcp", version)
					c.XID = first
					if got := everyChange(c, dir, partition == "p1"); fmt.Sprint(got) != fmt.Sprint(want) {
						t.Errorf("v%d, %s: the replies are\n%q, and were\n%q", version, partition, got, want)
					}
					_, _, err := c.Lookup(dir, "log")
					if got := c.readAll(log, 100); !bytes.Equal(got, []byte("yesterday")) || err == nil {
						t.Errorf("v%d, %s: the copies ran: the log holds %q", version, partition, got)
					}
				})
			}
		}
	}
}

func TestOnlyTheSameCallMatchesAReceipt(t *testing.T) {
	t.Parallel()
	path := testimage.Ext(t, 4*mib, nil, "-t", "ext4")
	var top, file nfsclient.Handle
	var first rpc.XID
	data := make([]byte, 8000)
	during(t, path, forWriting, server.Config{}, func(s running) {
		c := s.dial(t, "tcp", 3)
		top = c.handle(".")
		file, first = c.create(top, "file"), c.XID
		testenv.Check(t, errOf(c.Write(file, 0, data, nfsclient.FileSync)))
		c.must(c.Mkdir(top, "dir", none))
		expectStatus(t, "REMOVE of what is not there", errOf(c.Remove(top, "later")), nfs.NFSStatusNoEnt)
		c.create(top, "later")
	})
	during(t, path, forWriting, server.Config{}, func(s running) {
		c := s.dial(t, "tcp", 3)
		c.XID, data[len(data)-1] = first, 1
		testenv.Check(t, errOf(c.Write(file, 0, data, nfsclient.FileSync)))
		c.Credential.UID = 1000
		expectStatus(t, "another user's MKDIR", errOf(c.Mkdir(top, "dir", none)), nfs.NFSStatusExist)
		c.Credential.UID = 0
		testenv.Check(t, errOf(c.Remove(top, "later")))
		_, _, err := c.Lookup(top, "later")
		expectStatus(t, "a name whose REMOVE had failed, and was repeated", err, nfs.NFSStatusNoEnt)
		if !bytes.Equal(c.readAll(file, 8192), data) {
			t.Error("a WRITE that differs in its last byte was not run")
		}
	})
}

func TestReceiptsGoByTheReplyCachesSize(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		config server.Config
		want   nfs.NFSStatus
		files  int
	}{
		{server.Config{ReplyCache: -1}, nfs.NFSStatusExist, 0}, {server.Config{NoReceipts: true}, nfs.NFSStatusExist, 0},
		{server.Config{ReplyCache: 2}, nfs.NFSStatusExist, 2}, {server.Config{ReplyCache: 3}, nfs.NFSStatusOk, 2},
	} {
		path := testimage.Ext(t, 4*mib, nil, "-t", "ext2")
		var top nfsclient.Handle
		var first rpc.XID
		during(t, path, forWriting, test.config, func(s running) {
			c := s.dial(t, "udp", 3)
			top, first = c.handle("."), 0
			c.XID = first
			for _, name := range []string{"a", "b", "c"} {
				c.must(c.Mkdir(top, name, none))
			}
		})
		if left, _ := os.ReadDir(path + ".imgnfs"); len(left) != test.files {
			t.Errorf("%+v: a clean stop leaves %v", test.config, left)
		}
		during(t, path, forWriting, test.config, func(s running) {
			c := s.dial(t, "udp", 3)
			c.XID = first
			expectStatus(t, "the oldest call's copy", errOf(c.Mkdir(top, "a", none)), test.want)
		})
	}
}
