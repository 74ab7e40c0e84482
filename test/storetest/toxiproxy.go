package storetest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// Toxiproxy is a toxiproxy-server process.
type Toxiproxy struct {
	t       testing.TB
	api     string
	proxies int
}

// StartToxiproxy starts a server with no proxies.
func StartToxiproxy(t testing.TB) *Toxiproxy {
	t.Helper()
	x := &Toxiproxy{t: t}
	startOnFreePort(t, func(address string) (*process, bool) {
		x.api = "http://" + address
		host, port, _ := net.SplitHostPort(address)
		cmd := testenv.Command(t, "toxiproxy-server", "-host", host, "-port", port)
		cmd.Env = append(cmd.Env, "LOG_LEVEL=fatal")
		return start(t, cmd, func() bool { return answers(x.api + "/version") })
	})
	return x
}

func (x *Toxiproxy) call(method, path string, arguments map[string]any) []byte {
	x.t.Helper()
	body, err := json.Marshal(arguments)
	testenv.Check(x.t, err)
	request, err := http.NewRequestWithContext(x.t.Context(), method, x.api+path, bytes.NewReader(body))
	testenv.Check(x.t, err)
	response, err := http.DefaultClient.Do(request)
	testenv.Check(x.t, err)
	defer response.Body.Close()
	if body, err = io.ReadAll(response.Body); err != nil || response.StatusCode >= 300 {
		x.t.Fatalf("toxiproxy: %s %s: %s %s %v", method, path, response.Status, strings.TrimSpace(string(body)), err)
	}
	return body
}

// Proxy leads to one server.
type Proxy struct {
	Address string
	server  *Toxiproxy
	path    string
	toxics  []string
}

// Proxy makes a way to a host and port, with no faults yet.
func (x *Toxiproxy) Proxy(upstream string) *Proxy {
	x.t.Helper()
	x.proxies++
	name := fmt.Sprint("proxy", x.proxies)
	var made struct{ Listen string }
	testenv.Check(x.t, json.Unmarshal(x.call(http.MethodPost, "/proxies", map[string]any{"name": name, "listen": "127.0.0.1:0", "upstream": upstream}), &made))
	return &Proxy{Address: made.Listen, server: x, path: "/proxies/" + name}
}

func (p *Proxy) add(toxic, attribute string, value int64) {
	p.server.t.Helper()
	p.server.call(http.MethodPost, p.path+"/toxics", map[string]any{"name": toxic, "type": toxic, "attributes": map[string]int64{attribute: value}})
	p.toxics = append(p.toxics, toxic)
}

// Delay adds to the time of a round trip.
func (p *Proxy) Delay(d time.Duration) { p.add("latency", "latency", d.Milliseconds()) }

// Stall keeps connections open, and lets no answer through.
func (p *Proxy) Stall() { p.add("timeout", "timeout", 0) }

// CutAfter closes each connection once it has carried that many bytes of answers.
func (p *Proxy) CutAfter(bytes int64) { p.add("limit_data", "bytes", bytes) }

// Heal removes every fault and delay.
func (p *Proxy) Heal() {
	p.server.t.Helper()
	for _, toxic := range p.toxics {
		p.server.call(http.MethodDelete, p.path+"/toxics/"+toxic, nil)
	}
	p.toxics = nil
}
