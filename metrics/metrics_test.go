package metrics_test

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/metrics"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func get(m *metrics.Metrics, path string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	m.Handler().ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	return response
}

func Example() {
	m := metrics.New(new(adapter.Exports), disk.NewCache(disk.DefaultCacheSize))
	fmt.Println(get(m, "/healthz").Code, get(m, "/readyz").Code)
	m.SetReady(true)
	fmt.Println(get(m, "/healthz").Code, get(m, "/readyz").Code)
	// Output:
	// 200 503
	// 200 200
}

func TestAScrapeCountsCallsWithBoundedLabels(t *testing.T) {
	cache, exports := disk.NewCache(1<<20), new(adapter.Exports)
	image, err := adapter.Open("../adapter/testdata/card.img", adapter.Options{Cache: cache})
	testenv.Check(t, err)
	defer image.Close()
	testenv.Check(t, exports.Add("card", image))
	m := metrics.New(exports, cache)
	s, err := server.Start(server.Config{Exports: exports, Address: "127.0.0.1:0", Metrics: m})
	testenv.Check(t, err)
	defer func() { testenv.Check(t, s.Shutdown(t.Context())) }()
	conn, err := net.Dial("tcp", s.Addrs()[0].String())
	testenv.Check(t, err)
	defer conn.Close()

	c := nfsclient.Client{Client: rpc.NewClient(conn, time.Minute), Version: 3}
	dir, err := c.Mount("/card/p2/etc")
	testenv.Check(t, err)
	file, _, err := c.Lookup(dir, "hostname")
	testenv.Check(t, err)
	_, _, err = c.Read(file, 0, 100)
	testenv.Check(t, err)
	for i := range uint32(50) {
		_, _, _ = c.Lookup(dir, fmt.Sprint("missing", i))
		_, _ = c.Call(rpc.Program(i), 1, i, nil)
		_, _ = c.Call(rpc.NFS, rpc.Version(10+i), i, nil)
		_, _ = c.Call(rpc.NFS, 3, 100+i, nil)
	}

	hits := cache.Stats().Hits
	text := get(m, "/metrics").Body.String()
	for _, want := range []string{
		`imgnfs_rpc_calls_total{procedure="mnt",program="mount",status="ok",version="3"} 1`,
		`imgnfs_rpc_calls_total{procedure="lookup",program="nfs",status="noent",version="3"} 50`,
		`imgnfs_rpc_calls_total{procedure="unknown",program="unknown",status="prog_unavail",version="unknown"} 50`,
		`imgnfs_rpc_calls_total{procedure="unknown",program="nfs",status="prog_mismatch",version="unknown"} 50`,
		`imgnfs_rpc_calls_total{procedure="unknown",program="nfs",status="proc_unavail",version="3"} 50`,
		`imgnfs_rpc_duration_seconds_count{procedure="lookup",program="nfs",version="3"} 51`,
		`imgnfs_export_read_bytes_total{export="/card/p2"} 6`,
		`imgnfs_export_free_bytes{export="/card/p1"} 59392`,
		`imgnfs_connections 1`,
		fmt.Sprint("imgnfs_block_cache_hits_total ", hits),
	} {
		if !strings.Contains(text, want+"\n") {
			t.Errorf("missing: %s", want)
		}
	}
	if series := strings.Count(text, "\nimgnfs_rpc_calls_total{"); series != 7 || hits == 0 {
		t.Errorf("%d series of calls, %d cache hits", series, hits)
	}
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v, %v", problems, err)
	}
}
