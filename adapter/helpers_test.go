package adapter_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	card = "testdata/card.img"
	mib  = 1 << 20
)

var root = &adapter.Caller{}

// served is an image exported as /x.
type served struct {
	*testing.T
	*adapter.Exports
	image *adapter.Image
	log   *strings.Builder
}

func serve(t *testing.T, path string) served {
	t.Helper()
	return serveWith(t, path, adapter.Options{})
}

func serveWith(t *testing.T, path string, options adapter.Options) served {
	t.Helper()
	s := served{T: t, Exports: new(adapter.Exports), log: new(strings.Builder)}
	var err error
	options.Location, options.Logger = time.UTC, slog.New(slog.NewTextHandler(s.log, nil))
	s.image, err = adapter.Open(path, options)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = s.image.Close() })
	testenv.Check(t, s.Add("x", s.image))
	return s
}

func (s served) tree() *adapter.Filesystem { return s.List()[0].Filesystem() }

func (s served) node(path string) adapter.Node {
	s.Helper()
	info, err := s.tree().Lstat(path)
	testenv.Check(s, err)
	return info.(adapter.FileInfo).Node()
}

func (s served) entries(dir adapter.Node, caller *adapter.Caller) map[string]adapter.Node {
	s.Helper()
	nodes := map[string]adapter.Node{}
	testenv.Check(s, dir.List(caller, 0, volume.WithAttrs, func(e *adapter.Entry) bool {
		nodes[e.Name] = e.Node
		return true
	}))
	return nodes
}
