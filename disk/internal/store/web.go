package store

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

const maxRedirects = 10

// web is a store on an HTTP server.
type web struct {
	location  Location
	transport http.RoundTripper
	// target is where the location last led. Staying there saves round trips, and keeps to one mirror.
	target atomic.Pointer[url.URL]
}

func (w *web) Get(ctx context.Context, name string, part Range) (*Object, error) {
	first := w.location.address()
	if name != "" {
		if err := checkName(name); err != nil {
			return nil, err
		}
		first.Path, first.RawPath = strings.TrimSuffix(first.Path, "/")+"/"+name, ""
		object, _, err := w.follow(ctx, &first, part)
		return object, err
	}
	if target := w.target.Load(); target != nil {
		object, _, err := w.follow(ctx, target, part)
		if err == nil || ctx.Err() != nil {
			return object, err
		}
		// A signed URL has expired, or a mirror has gone.
		w.target.CompareAndSwap(target, nil)
	}
	object, last, err := w.follow(ctx, &first, part)
	if err == nil && last != &first {
		w.target.Store(last)
	}
	return object, err
}

// follow also returns the URL that answered. Its errors name hosts only: a redirect's path may be a secret too.
func (w *web) follow(ctx context.Context, at *url.URL, part Range) (*Object, *url.URL, error) {
	for range maxRedirects + 1 {
		response, err := w.transport.RoundTrip(w.request(ctx, at, part))
		if err != nil {
			return nil, nil, err
		}
		if response.StatusCode == http.StatusOK || response.StatusCode == http.StatusPartialContent {
			object, err := acceptAnswer(response, originOf(at), part)
			return object, at, err
		}
		// Reading a short page to its end keeps the connection.
		_, _ = io.CopyN(io.Discard, response.Body, 4<<10)
		_ = response.Body.Close()
		location := response.Header.Get("Location")
		if response.StatusCode/100 != 3 || location == "" {
			return nil, nil, statusFailure(response.StatusCode, "")
		}
		next, err := at.Parse(location)
		switch {
		case err != nil || next.Scheme != "http" && next.Scheme != "https":
			return nil, nil, failure(ErrDenied, "%s redirects to something that is no web address", originOf(at))
		case at.Scheme == "https" && next.Scheme == "http":
			return nil, nil, failure(ErrDenied, "%s redirects to %s, which is not encrypted; give an http:// URL if you accept that", originOf(at), originOf(next))
		}
		at = next
	}
	return nil, nil, failure(ErrDenied, "the server redirects more than %d times", maxRedirects)
}

func (w *web) request(ctx context.Context, at *url.URL, part Range) *http.Request {
	header := http.Header{"User-Agent": {"imgnfs"}, "Accept-Encoding": {"identity"}}
	if ranges := part.header(); ranges != "" {
		header.Set("Range", ranges)
	}
	if part.Of != nil && part.Of.HasStrongETag() && part.Of.Origin == originOf(at) {
		header.Set("If-Match", part.Of.ETag)
	}
	request := (&http.Request{Method: http.MethodGet, URL: at, Header: header}).WithContext(ctx)
	user := at.User
	if first := w.location.address(); user == nil && originOf(at) == originOf(&first) {
		user = first.User
	}
	if user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	return request
}

func acceptAnswer(response *http.Response, origin string, part Range) (*Object, error) {
	if response.StatusCode == http.StatusOK {
		response.Header.Del("Content-Range")
	} else if response.Header.Get("Content-Range") == "" {
		_ = response.Body.Close()
		return nil, fmt.Errorf("%w: %w: it does not say which", ErrUnavailable, ErrWrongRange)
	}
	object, err := checkAnswer(response.Body, response.Header, versionOf(response.Header, origin), part)
	if now, noDate := http.ParseTime(response.Header.Get("Date")); err == nil && noDate == nil {
		// A server may read its clock less often than its file system does.
		age := now.Sub(object.Version.Modified)
		object.IsFresh = age == 0 || age == -time.Second
	}
	return object, err
}

func (*web) Put(context.Context, string, []byte) error             { return ErrReadOnly }
func (*web) List(context.Context, string, func(Entry) error) error { return ErrReadOnly }
func (*web) Delete(context.Context, string) error                  { return ErrReadOnly }
