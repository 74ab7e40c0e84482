package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
)

// Server is what can be asked of a running server. The errors are for users to read.
type Server interface {
	Status(ctx context.Context) (report.Server, error)
	Eject(ctx context.Context, name string) error
	// Uneject takes back an ejected image or card.
	Uneject(ctx context.Context, name string) error
	// Reload reads the exports file again.
	Reload(ctx context.Context) error
}

// Handler offers a server to [Client].
func Handler(s Server) http.Handler {
	routes := http.NewServeMux()
	handle := func(pattern string, work func(http.ResponseWriter, *http.Request) error) {
		routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := work(w, r); err != nil {
				http.Error(w, err.Error(), http.StatusConflict)
			}
		})
	}
	handle("GET /status", func(w http.ResponseWriter, r *http.Request) error {
		status, err := s.Status(r.Context())
		if err != nil {
			return err
		}
		return json.NewEncoder(w).Encode(status)
	})
	handle("POST /eject", func(_ http.ResponseWriter, r *http.Request) error { return s.Eject(r.Context(), r.FormValue("name")) })
	handle("POST /uneject", func(_ http.ResponseWriter, r *http.Request) error { return s.Uneject(r.Context(), r.FormValue("name")) })
	handle("POST /reload", func(_ http.ResponseWriter, r *http.Request) error { return s.Reload(r.Context()) })
	return routes
}

// Client is the [Server] behind a socket's path.
type Client string

var _ Server = Client("")

// UnreachableError means that no server answered on a socket.
type UnreachableError struct {
	Path string
	Err  error
}

func (e *UnreachableError) Error() string {
	return fmt.Sprintf("no server answers at %s: %v", e.Path, e.Err)
}

func (e *UnreachableError) Unwrap() error { return e.Err }

func (c Client) call(ctx context.Context, method, target string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://imgnfs"+target, nil)
	if err != nil {
		return nil, err
	}
	transport := http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "unix", string(c))
	}}
	reply, err := transport.RoundTrip(request)
	if err != nil {
		if failed, ok := errors.AsType[*net.OpError](err); ok {
			err = failed.Err
		}
		return nil, &UnreachableError{string(c), err}
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err == nil && reply.StatusCode != http.StatusOK {
		err = errors.New(strings.ReplaceAll(strings.TrimSpace(string(body)), "\n", "; "))
	}
	return body, err
}

// Status implements [Server].
func (c Client) Status(ctx context.Context) (status report.Server, err error) {
	body, err := c.call(ctx, http.MethodGet, "/status")
	if err == nil {
		err = json.Unmarshal(body, &status)
	}
	return status, err
}

// Eject implements [Server].
func (c Client) Eject(ctx context.Context, name string) error {
	_, err := c.call(ctx, http.MethodPost, "/eject?name="+url.QueryEscape(name))
	return err
}

// Uneject implements [Server].
func (c Client) Uneject(ctx context.Context, name string) error {
	_, err := c.call(ctx, http.MethodPost, "/uneject?name="+url.QueryEscape(name))
	return err
}

// Reload implements [Server].
func (c Client) Reload(ctx context.Context) error {
	_, err := c.call(ctx, http.MethodPost, "/reload")
	return err
}
