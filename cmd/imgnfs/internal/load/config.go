package load

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

// Limits on a [Config].
const (
	maxClients, maxDepth, maxSlots = 1024, 64, 4096
	sizeUnit                       = 512
	maxV2Size                      = 8192
)

// Target is a folder on a server.
type Target struct {
	Host string
	// A zero Port is asked of the portmapper. A zero MountPort is Port, or else asked too.
	Port, MountPort uint16
	Path            string
}

// ParseTarget reads nfs://HOST[:PORT]/PATH.
func ParseTarget(text string) (Target, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "nfs" || u.Hostname() == "" || u.Path == "" || u.User != nil || strings.ContainsAny(text, "?#") {
		return Target{}, fmt.Errorf("%q is not a folder on a server; write nfs://HOST[:PORT]/PATH", text)
	}
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	if u.Port() != "" && (err != nil || port == 0) {
		return Target{}, fmt.Errorf("%s is not a port; give one from 1 to 65535, or none to ask the portmapper", u.Port())
	}
	return Target{Host: u.Hostname(), Port: uint16(port), Path: u.Path}, nil
}

// Probabilities are the chances that an operation meets each fault.
type Probabilities struct {
	Duplicate float64 `json:"duplicate"`
	DropReply float64 `json:"drop_reply"`
	Reconnect float64 `json:"reconnect"`
	ReuseXID  float64 `json:"reuse_xid"`
}

// Config is a run. Its errors name the flags of imgnfs load.
type Config struct {
	Target    Target
	Version   rpc.Version
	Transport rpc.Transport
	UID, GID  uint32

	Clients, Depth int
	Mix            Mix
	Seed           uint32
	// Size is the most bytes in a READ or WRITE.
	Size int
	// Rate is operations a second from all clients together. Zero is as many as the server takes.
	Rate float64
	// The run ends at the first of these that is not zero, or else with its context.
	Duration   time.Duration
	Operations int64

	Faults  Probabilities
	NewPort bool
	// AcrossRestarts excuses no repeat for a restart, and sends each slot's last changes again after one.
	AcrossRestarts bool
	// Timeout is the wait before a call is sent again, and Patience the wait before the run fails.
	Timeout, Patience time.Duration

	// Progress, if set, is called a few times a second, and never after the run.
	Progress func(Progress)
}

// Defaults returns a run that lacks only a target and a seed.
func Defaults() Config {
	return Config{
		Version: 3, Transport: rpc.TCP, Clients: 4, Depth: 4, Mix: Mixed, Size: maxV2Size,
		Duration: 10 * time.Second, Timeout: time.Second, Patience: 2 * time.Minute,
	}
}

func (c Config) maxSize() int {
	switch {
	case c.Version == 2:
		return maxV2Size
	case c.Transport == rpc.UDP:
		return rpc.MaxDatagramPayload
	}
	return rpc.MaxPayload
}

func (c Config) validate() error {
	within := func(value, low, high float64) bool { return value >= low && value <= high } // False for NaN.
	f := c.Faults
	switch {
	case c.Version != 2 && c.Version != 3:
		return fmt.Errorf("--vers: version %d is not spoken; use 2 or 3", c.Version)
	case c.Clients < 1 || c.Clients > maxClients || c.Depth < 1 || c.Depth > maxDepth || c.Clients*c.Depth > maxSlots:
		return fmt.Errorf("--clients must be from 1 to %d, --depth from 1 to %d, and their product at most %d", maxClients, maxDepth, maxSlots)
	case mixes[c.Mix] == weights{}:
		return fmt.Errorf("--mix: there is no mix %q; use one of %s", c.Mix, strings.Join(Mixes(), ", "))
	case c.Size < sizeUnit || c.Size > c.maxSize() || c.Size%sizeUnit != 0:
		return fmt.Errorf("--size must be a multiple of %d, and at most %d in version %d over %s", sizeUnit, c.maxSize(), c.Version, c.Transport)
	case c.Rate != 0 && !within(c.Rate, 0.01, math.MaxFloat64):
		return errors.New("--rate must be at least 0.01, or 0 for no limit")
	case c.Duration < 0 || c.Operations < 0:
		return errors.New("--duration and --ops cannot be negative; 0 means no limit")
	case !within(f.Duplicate, 0, 1) || !within(f.DropReply, 0, 1) || !within(f.Reconnect, 0, 1) || !within(f.ReuseXID, 0, 1):
		return errors.New("--duplicate, --drop-reply, --reconnect and --reuse-xid are probabilities; give each from 0 to 1")
	case c.Timeout < time.Millisecond || c.Patience < c.Timeout:
		return errors.New("--timeout must be at least 1ms, and --patience at least --timeout")
	}
	return nil
}
