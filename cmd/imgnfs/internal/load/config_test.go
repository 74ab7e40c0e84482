package load

import (
	"math"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

func TestParseTarget(t *testing.T) {
	for text, want := range map[string]Target{
		"nfs://server/":             {Host: "server", Path: "/"},
		"nfs://127.0.0.1:2049/a/p1": {Host: "127.0.0.1", Port: 2049, Path: "/a/p1"},
		"nfs://[::1]:1/my%20disk":   {Host: "::1", Port: 1, Path: "/my disk"},
	} {
		if got, err := ParseTarget(text); got != want || err != nil {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
	for _, text := range []string{
		"", "server:/disk", "http://server/disk", "nfs://server", "nfs:///disk", "nfs://me@server/disk",
		"nfs://server/disk?version=3", "nfs://server:0/disk", "nfs://server:65536/disk", "nfs://server:x/disk",
	} {
		if got, err := ParseTarget(text); err == nil {
			t.Errorf("%s: got %+v", text, got)
		}
	}
}

func TestABadConfigNamesItsFlag(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"--vers":        func(c *Config) { c.Version = 4 },
		"--clients":     func(c *Config) { c.Clients = 0 },
		"--depth":       func(c *Config) { c.Depth = 65 },
		"product":       func(c *Config) { c.Clients, c.Depth = 1024, 5 },
		"metadata":      func(c *Config) { c.Mix = "" },
		"multiple":      func(c *Config) { c.Size = 1000 },
		"at most 8192":  func(c *Config) { c.Version, c.Size = 2, 16384 },
		"at most 32768": func(c *Config) { c.Transport, c.Size = rpc.UDP, 65536 },
		"--rate":        func(c *Config) { c.Rate = math.Inf(1) },
		"--ops":         func(c *Config) { c.Operations = -1 },
		"--duplicate":   func(c *Config) { c.Faults.Duplicate = 20 },
		"--reuse-xid":   func(c *Config) { c.Faults.ReuseXID = math.NaN() },
		"--timeout":     func(c *Config) { c.Timeout = 0 },
	} {
		config := Defaults()
		spoil(&config)
		if err := config.validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestEveryMixAddsUpTo100(t *testing.T) {
	for mix, w := range mixes {
		total := 0
		for _, weight := range w {
			total += weight
		}
		if total != 100 {
			t.Errorf("%s adds up to %d", mix, total)
		}
	}
}
