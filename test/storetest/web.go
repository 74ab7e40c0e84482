package storetest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
)

// Web serves a folder as nginx would, with ranges, ETags and Last-Modified.
type Web struct {
	URL     string // with no slash at its end
	Address string

	files           http.Handler
	handler         atomic.Pointer[http.Handler]
	requests, bytes atomic.Int64
}

// Fault stands before the files, and may answer in their place.
type Fault func(w http.ResponseWriter, r *http.Request, files http.Handler)

// StartWeb starts a server that ends with the test.
func StartWeb(t testing.TB, dir string) *Web {
	s := new(Web)
	s.files = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := filepath.Join(dir, filepath.FromSlash(r.URL.Path))
		if info, err := os.Stat(name); err == nil {
			w.Header().Set("ETag", fmt.Sprintf(`"%x-%x"`, info.ModTime().UnixNano(), info.Size()))
		}
		// These ETags are exact, so nobody need wait for a new file to be a second old.
		w.Header()["Date"] = nil
		w.Header().Set("Content-Type", "application/octet-stream")
		http.ServeFile(w, r, name)
	})
	s.Heal()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		(*s.handler.Load()).ServeHTTP(countedWriter{w, &s.bytes}, r)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	s.URL, s.Address = server.URL, server.Listener.Addr().String()
	return s
}

// Break puts a fault before every later request.
func (s *Web) Break(fault Fault) {
	s.handler.Store(new(http.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fault(w, r, s.files) }))))
}

// Heal removes the fault.
func (s *Web) Heal() { s.handler.Store(&s.files) }

// Requests counts those that have arrived.
func (s *Web) Requests() int64 { return s.requests.Load() }

// Sent counts the bytes of all bodies.
func (s *Web) Sent() int64 { return s.bytes.Load() }

// Down is the fault of a server that answers 503.
func Down(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
	w.WriteHeader(http.StatusServiceUnavailable)
}

// Stalled is the fault of a server that never answers.
func Stalled(_ http.ResponseWriter, r *http.Request, _ http.Handler) { <-r.Context().Done() }

// NoRanges is the fault of a server that ignores Range.
func NoRanges(w http.ResponseWriter, r *http.Request, files http.Handler) {
	r.Header.Del("Range")
	files.ServeHTTP(w, r)
}

// EditHeaders is the fault of a server that ignores If-Match, and whose answers have other headers.
func EditHeaders(edit func(http.Header)) Fault {
	return func(w http.ResponseWriter, r *http.Request, files http.Handler) {
		r.Header.Del("If-Match")
		files.ServeHTTP(editedWriter{w, edit}, r)
	}
}

type editedWriter struct {
	http.ResponseWriter
	edit func(http.Header)
}

func (w editedWriter) WriteHeader(status int) {
	w.edit(w.Header())
	w.ResponseWriter.WriteHeader(status)
}

type countedWriter struct {
	http.ResponseWriter
	bytes *atomic.Int64
}

func (w countedWriter) Write(p []byte) (int, error) {
	w.bytes.Add(int64(len(p)))
	return w.ResponseWriter.Write(p)
}

func (w countedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
