package store_test

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var quickly = store.Backoff{Attempts: 3, First: time.Millisecond, Longest: time.Millisecond}

func open(t *testing.T, text string, options store.Options) store.Store {
	t.Helper()
	location, err := store.Parse(text)
	testenv.Check(t, err)
	s, err := store.Open(location, options)
	testenv.Check(t, err)
	return s
}

func get(t *testing.T, s store.Store, name string, part store.Range) (string, store.Version, error) {
	t.Helper()
	object, err := s.Get(t.Context(), name, part)
	if err != nil {
		return "", store.Version{}, err
	}
	defer object.Close()
	data, err := io.ReadAll(object)
	return string(data), object.Version, err
}

func wantError(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Errorf("got %v, want %v", err, kind)
	}
}

func checkContract(t *testing.T, s store.Store) {
	t.Helper()
	ctx := t.Context()
	list := func(prefix string) string {
		var names []string
		testenv.Check(t, s.List(ctx, prefix, func(e store.Entry) error { names = append(names, e.Name); return nil }))
		slices.Sort(names)
		return strings.Join(names, ",")
	}
	if got := list(""); got != "" {
		t.Errorf("a new store lists %s", got)
	}
	for _, name := range []string{"a/b/one", "a/two +%", "ab"} {
		testenv.Check(t, s.Put(ctx, name, []byte("0123456789")))
	}
	testenv.Check(t, s.Put(ctx, "empty", nil))
	for prefix, want := range map[string]string{"": "a/b/one,a/two +%,ab,empty", "a/": "a/b/one,a/two +%", "a/t": "a/two +%", "no/": ""} {
		if got := list(prefix); got != want {
			t.Errorf("%q lists %s, want %s", prefix, got, want)
		}
	}
	for part, want := range map[store.Range]string{{}: "0123456789", {Offset: 2, Length: 3}: "234", {Offset: 7}: "789", {Offset: 8, Length: 99}: "89"} {
		if got, version, err := get(t, s, "a/two +%", part); got != want || version.Size != 10 || err != nil {
			t.Errorf("%+v is %q of %d bytes, %v", part, got, version.Size, err)
		}
	}
	if data, err := store.ReadAll(ctx, s, "empty", 0); len(data) != 0 || err != nil {
		t.Errorf("the empty object is %q, %v", data, err)
	}
	_, err := store.ReadAll(ctx, s, "ab", 9)
	wantError(t, err, store.ErrTooLarge)

	_, version, _ := get(t, s, "ab", store.Range{})
	_, _, err = get(t, s, "ab", store.Range{Length: 1, Of: &version})
	testenv.Check(t, err)
	testenv.Check(t, s.Put(ctx, "ab", []byte("other")))
	_, _, err = get(t, s, "ab", store.Range{Length: 1, Of: &version})
	wantError(t, err, store.ErrChanged)

	testenv.Check(t, s.Delete(ctx, "ab"))
	testenv.Check(t, s.Delete(ctx, "ab"))
	_, _, err = get(t, s, "ab", store.Range{})
	wantError(t, err, store.ErrNotFound)
	if s.Put(ctx, "../out", nil) == nil {
		t.Error("a name led out of the store")
	}
	ended, cancel := context.WithCancel(ctx)
	cancel()
	wantError(t, s.List(ended, "", func(store.Entry) error { return nil }), context.Canceled)
	wantError(t, s.Put(ended, "late", nil), context.Canceled)
}

func TestAFolderKeepsTheContract(t *testing.T) {
	checkContract(t, open(t, filepath.Join(t.TempDir(), "new", "store"), store.Options{}))
}

func TestS3(t *testing.T) {
	server := storetest.StartS3(t)
	proxy := storetest.StartToxiproxy(t).Proxy(server.Address)
	direct, faulty := storetest.Profile{Name: "direct", Server: server}, storetest.Profile{Name: "faulty", Server: server, Via: proxy.Address}
	storetest.Setenv(t, storetest.Environment(t, direct, faulty))

	t.Run("keeps the contract", func(t *testing.T) {
		server.Put("prefix-of-another/x", nil)
		checkContract(t, open(t, direct.URL("prefix"), store.Options{}))
		if data, err := os.ReadFile(filepath.Join(server.Dir, "prefix/a/b/one")); string(data) != "0123456789" {
			t.Errorf("the server holds %q, %v", data, err)
		}
	})
	t.Run("refuses wrong keys, and no keys", func(t *testing.T) {
		for _, id := range []string{"", "WRONGKEY"} {
			t.Setenv("AWS_ACCESS_KEY_ID", id)
			t.Setenv("AWS_SECRET_ACCESS_KEY", id)
			_, _, err := get(t, open(t, "s3://images/prefix", store.Options{}), "empty", store.Range{})
			if !errors.Is(err, store.ErrDenied) || strings.Contains(err.Error(), "WRONGKEY") {
				t.Errorf("got %v", err)
			}
		}
	})
	t.Run("goes on where a transfer broke off", func(t *testing.T) {
		want := strings.Repeat("0123456789a", 10_000)
		server.Put("long", []byte(want))
		proxy.CutAfter(30_000)
		defer proxy.Heal()
		s := open(t, faulty.URL("long"), store.Options{})
		_, _, err := get(t, s, "", store.Range{})
		wantError(t, err, store.ErrUnavailable)
		if got, _, err := get(t, store.WithRetries(s, quickly), "", store.Range{}); got != want || err != nil {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	})
	t.Run("notices a stall", func(t *testing.T) {
		proxy.Stall()
		defer proxy.Heal()
		wantError(t, open(t, faulty.URL(""), store.Options{StallTimeout: 50 * time.Millisecond}).Put(t.Context(), "x", []byte("x")), store.ErrUnavailable)
	})
	t.Run("reads on in a version that was replaced", func(t *testing.T) {
		testenv.Check(t, server.Client().EnableVersioning(t.Context(), storetest.Bucket))
		server.Put("versioned", []byte("first"))
		s := open(t, direct.URL("versioned"), store.Options{})
		_, version, _ := get(t, s, "", store.Range{})
		server.Put("versioned", []byte("later"))
		for range 2 {
			if got, _, err := get(t, s, "", store.Range{Offset: 1, Of: &version}); got != "irst" {
				t.Errorf("got %q, %v", got, err)
			}
		}
	})
	t.Run("is unavailable until it is back", func(t *testing.T) {
		s := open(t, direct.URL("prefix"), store.Options{})
		server.Kill()
		_, _, err := get(t, s, "empty", store.Range{})
		wantError(t, err, store.ErrUnavailable)
		server.Restart()
		_, _, err = get(t, s, "empty", store.Range{})
		testenv.Check(t, err)
	})
}
