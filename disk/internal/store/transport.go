package store

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"syscall"
	"time"
)

const defaultStallTimeout = 20 * time.Second

// sharedConnections lets the objects of one server use the same connections.
var sharedConnections = sync.OnceValue(func() *http.Transport {
	return newConnections((&net.Dialer{Control: refuseMetadataAddress}).DialContext)
})

// newConnections speaks HTTP/1.1 only. Parallel ranges then have a congestion window each, and one stall holds up no other.
func newConnections(dial func(context.Context, string, string) (net.Conn, error)) *http.Transport {
	return &http.Transport{
		Proxy:                  proxyFor,
		DialContext:            dial,
		DisableCompression:     true,
		TLSHandshakeTimeout:    defaultStallTimeout,
		MaxIdleConnsPerHost:    64,
		IdleConnTimeout:        time.Minute,
		MaxResponseHeaderBytes: 256 << 10,
	}
}

// metadataAddresses are where clouds hand out a machine's own keys. No redirect or file may lead there.
var metadataAddresses = []string{"169.254.169.254", "169.254.170.2", "169.254.170.23", "fd00:ec2::254", "fd00:ec2::23"}

func refuseMetadataAddress(_, address string, _ syscall.RawConn) error {
	if to, err := netip.ParseAddrPort(address); err == nil && slices.Contains(metadataAddresses, to.Addr().Unmap().WithZone("").String()) {
		return failure(ErrDenied, "%v is a cloud's metadata address", to.Addr())
	}
	return nil
}

// proxyFor checks the address that a proxy would be asked for, which the dialer never sees.
func proxyFor(request *http.Request) (*url.URL, error) {
	if err := refuseMetadataAddress("", net.JoinHostPort(request.URL.Hostname(), "0"), nil); err != nil {
		return nil, err
	}
	return http.ProxyFromEnvironment(request)
}

// stallGuard ends a request that makes no progress, however long the whole of it takes.
type stallGuard struct {
	next    http.RoundTripper
	timeout time.Duration
}

func newTransport(options Options) stallGuard {
	guard := stallGuard{sharedConnections(), cmp.Or(options.StallTimeout, defaultStallTimeout)}
	if options.Dial != nil {
		guard.next = newConnections(options.Dial)
	}
	return guard
}

func (g stallGuard) RoundTrip(request *http.Request) (*http.Response, error) {
	caller := request.Context()
	ctx, cancel := context.WithCancelCause(caller)
	timer := time.AfterFunc(g.timeout, func() { cancel(failure(ErrUnavailable, "nothing has arrived for %v", g.timeout)) })
	defer timer.Stop()
	explain := func(err error) error { return networkFailure(caller, cmp.Or(context.Cause(ctx), err)) }

	request = request.WithContext(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		request.Body = sentBody{request.Body, func() { timer.Reset(g.timeout) }}
	}
	response, err := g.next.RoundTrip(request)
	if err != nil {
		defer cancel(nil)
		return nil, explain(err)
	}
	response.Body = &guardedBody{response.Body, timer, g.timeout, cancel, explain}
	return response, nil
}

type sentBody struct {
	io.ReadCloser
	progress func()
}

func (b sentBody) Read(p []byte) (int, error) {
	b.progress()
	return b.ReadCloser.Read(p)
}

// guardedBody runs the timer only during Read, so that a slow consumer is no stall.
type guardedBody struct {
	body    io.ReadCloser
	timer   *time.Timer
	timeout time.Duration
	cancel  context.CancelCauseFunc
	explain func(error) error
}

func (b *guardedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.timeout)
	n, err := b.body.Read(p)
	b.timer.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		err = b.explain(err)
	}
	return n, err
}

func (b *guardedBody) Close() error {
	defer b.cancel(nil)
	return b.body.Close()
}
