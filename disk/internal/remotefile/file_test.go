package remotefile_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/remotefile"
	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const size = 1<<20 + 77

var content, otherContent = testimage.Noise("first", size), testimage.Noise("other", size)

type site struct {
	*storetest.Web
	t       *testing.T
	dir     string
	options remote.Options
}

func newSite(t *testing.T) *site {
	s := &site{t: t, dir: t.TempDir(), options: remote.Options{CacheDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)}}
	s.Web = storetest.StartWeb(t, s.dir)
	s.publish(content, 1000)
	return s
}

func (s *site) publish(data []byte, seconds int64) {
	path := filepath.Join(s.dir, "disk.img")
	testenv.Check(s.t, errors.Join(os.WriteFile(path, data, 0o600), os.Chtimes(path, time.Time{}, time.Unix(seconds, 0))))
}

func (s *site) open(url string) *remotefile.File {
	s.t.Helper()
	f, err := remotefile.Open(s.t.Context(), url, s.options, remotefile.Download{})
	testenv.Check(s.t, err)
	testenv.Check(s.t, f.FinishOpening())
	s.t.Cleanup(func() { _ = f.Close() })
	return f
}

func readAt(f *remotefile.File, off, length int, want []byte) error {
	p := make([]byte, length)
	if _, err := f.ReadAt(p, int64(off)); err != nil {
		return err
	}
	if !bytes.Equal(p, want[off:off+length]) || f.Size() != int64(len(want)) {
		return errors.New("the bytes are wrong")
	}
	return nil
}

func without(names ...string) storetest.Fault {
	return storetest.EditHeaders(func(h http.Header) {
		for _, name := range names {
			h.Del(name)
		}
	})
}

func TestTwoVersionsAreNeverMixed(t *testing.T) {
	for name, fault := range map[string]storetest.Fault{
		"If-Match is honoured": nil,
		"If-Match is ignored":  without(),
		"only Last-Modified":   without("ETag"),
		"only an ETag":         without("Last-Modified"),
		"a weak ETag":          storetest.EditHeaders(func(h http.Header) { h.Set("ETag", "W/"+h.Get("ETag")); h.Del("Last-Modified") }),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			if fault != nil {
				s.Break(fault)
			}
			f := s.open(s.URL + "/disk.img")
			testenv.Check(t, errors.Join(readAt(f, 300_000, 10, content), f.Check()))
			// The first block stays, so that only the server's word tells the two apart.
			changed := append(bytes.Clone(content[:200_000]), otherContent[200_000:]...)
			s.publish(changed, 2000)
			if err := readAt(f, 800_000, 10, content); !errors.Is(err, disk.ErrModified) || !errors.Is(f.Check(), disk.ErrModified) {
				t.Errorf("got %v", err)
			}
			next := s.open(s.URL + "/disk.img")
			if testenv.Check(t, readAt(next, 0, size, changed)); next.Stamp() == f.Stamp() || next.Version().Tag == f.Version().Tag {
				t.Error("the two versions look the same")
			}
		})
	}
}

func TestWhatCannotBeReadInPartsIsDownloadedOnce(t *testing.T) {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = packer.Write(content)
	testenv.Check(t, packer.Close())
	for name, c := range map[string]struct {
		fault  storetest.Fault
		want   []byte
		isKept bool
	}{
		"Range is ignored": {storetest.NoRanges, content, true},
		"the range is wrong": {storetest.EditHeaders(func(h http.Header) {
			h.Set("Content-Range", strings.Replace(h.Get("Content-Range"), " 0-", " 1-", 1))
		}), content, true},
		"no version": {without("ETag", "Last-Modified"), content, false},
		"no length":  {func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = w.Write(content) }, content, false},
		"packed on the way": {func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			w.Header().Set("Content-Encoding", "gzip")
			_, _ = w.Write(packed.Bytes())
		}, packed.Bytes(), false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			s.Break(c.fault)
			var progress int64
			watched := remotefile.Download{Progress: func(done, _ int64) { progress = done }}
			stamps := map[string]bool{}
			for run := range 2 {
				progress = 0
				f, err := remotefile.Open(t.Context(), s.URL+"/disk.img", s.options, watched)
				testenv.Check(t, err)
				requests := s.Requests()
				testenv.Check(t, errors.Join(readAt(f, 0, len(c.want), c.want), f.Close()))
				if stamps[f.Stamp()] = true; s.Requests() != requests || (progress == f.Size()) != (run == 0 || !c.isKept) {
					t.Errorf("run %d downloaded %d bytes, and then made %d requests", run, progress, s.Requests()-requests)
				}
			}
			if entries, _, _ := remote.ListCache(s.options.CacheDir); len(entries) != 1 || len(stamps) != 1 || entries[0].Stored != int64(len(c.want)) {
				t.Errorf("there are %d stamps, and the entries %v", len(stamps), entries)
			}
			if _, err := remotefile.Open(t.Context(), s.URL+"/disk.img", remote.Options{CacheDir: t.TempDir()}, remotefile.Download{MaxSize: size / 2}); !errors.Is(err, remote.ErrTooLarge) {
				t.Errorf("past the limit: got %v", err)
			}
		})
	}
}

type cutWriter struct {
	http.ResponseWriter
	left int
}

func (w *cutWriter) Write(p []byte) (int, error) {
	n, _ := w.ResponseWriter.Write(p[:min(len(p), w.left)])
	if w.left -= n; n < len(p) {
		return n, io.ErrShortWrite
	}
	return n, nil
}

func TestABadAnswerIsNeverTakenForData(t *testing.T) {
	for name, c := range map[string]struct {
		fault storetest.Fault
		want  error
	}{
		"short bodies": {func(w http.ResponseWriter, r *http.Request, files http.Handler) {
			files.ServeHTTP(&cutWriter{w, 50_000}, r)
		}, nil},
		"all of it, for once": {storetest.NoRanges, nil},
		"another range": {func(w http.ResponseWriter, r *http.Request, files http.Handler) {
			r.Header.Set("Range", "bytes=0-131071")
			files.ServeHTTP(w, r)
		}, disk.ErrUnavailable},
		"no range named": {without("Content-Range"), disk.ErrUnavailable},
		"a new coding":   {storetest.EditHeaders(func(h http.Header) { h.Set("Content-Encoding", "gzip") }), disk.ErrUnavailable},
		"a login page": {func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			_, _ = w.Write([]byte("<html>Please log in"))
		}, disk.ErrUnavailable},
		"a maintenance page that is a file too": {func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			http.ServeContent(w, r, "", time.Unix(5, 0), strings.NewReader("<!DOCTYPE html><p>Back soon"))
		}, disk.ErrUnavailable},
		"a refusal":    {func(w http.ResponseWriter, r *http.Request, _ http.Handler) { http.NotFound(w, r) }, disk.ErrUnavailable},
		"no answer":    {storetest.Stalled, disk.ErrUnavailable},
		"out of order": {storetest.Down, disk.ErrUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			if c.want != nil {
				s.options.Patience = 300 * time.Millisecond
			}
			f := s.open(s.URL + "/disk.img")
			s.Break(c.fault)
			if err := readAt(f, 300_000, 10, content); !errors.Is(err, c.want) || errors.Is(err, fs.ErrNotExist) || f.Check() != nil {
				t.Errorf("got %v, want %v", err, c.want)
			}
			testenv.Check(t, readAt(f, 0, 10, content))
			s.Heal()
			for errors.Is(readAt(f, 800_000, 10, content), disk.ErrUnavailable) {
				time.Sleep(time.Millisecond)
			}
			testenv.Check(t, readAt(f, 800_000, 10, content))
		})
	}
}

func TestAnExpiredSignatureLeadsBackToTheFirstURL(t *testing.T) {
	t.Parallel()
	s, front := newSite(t), newSite(t)
	var signature atomic.Int64
	front.Break(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		http.Redirect(w, r, fmt.Sprintf("%s/disk.img?sig=%d", s.URL, signature.Load()), http.StatusFound)
	})
	s.Break(func(w http.ResponseWriter, r *http.Request, files http.Handler) {
		if r.FormValue("sig") != fmt.Sprint(signature.Load()) {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		files.ServeHTTP(w, r)
	})
	f := s.open(front.URL + "/latest")
	testenv.Check(t, readAt(f, 300_000, 10, content))
	signature.Add(1)
	if testenv.Check(t, errors.Join(readAt(f, 600_000, 10, content), readAt(f, 900_000, 10, content))); front.Requests() != 2 {
		t.Errorf("the first URL was asked %d times", front.Requests())
	}
}

func TestOnlyAMirrorWithTheSameFileTakesOver(t *testing.T) {
	t.Parallel()
	front, first, stale, good := newSite(t), newSite(t), newSite(t), newSite(t)
	stale.publish(otherContent, 900)
	good.Break(storetest.EditHeaders(func(h http.Header) { h.Set("ETag", `"its own"`) }))
	front.Break(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		http.Redirect(w, r, []*site{first, stale, good}[min(front.Requests(), 3)-1].URL+"/disk.img", http.StatusFound)
	})
	f := front.open(front.URL + "/disk.img")
	first.Break(storetest.Down)
	if testenv.Check(t, readAt(f, 300_000, 10, content)); stale.Requests() != 1 {
		t.Errorf("the stale mirror was asked %d times", stale.Requests())
	}
}

func TestTheCacheKnowsAURLUnderAnySignatureAndKeepsNoSecret(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	url := "http://me:SECRET@" + s.Address + "/disk.img?id=1&X-Amz-Signature=SECRET"
	f := s.open(url + "1")
	testenv.Check(t, errors.Join(readAt(f, 0, size, content), f.Close()))
	requests, again := s.Requests(), s.open(url+"2")
	if testenv.Check(t, readAt(again, 0, size, content)); s.Requests() != requests+1 || again.Stamp() != f.Stamp() {
		t.Errorf("a second run made %d requests", s.Requests()-requests)
	}
	if s.open(strings.Replace(url, "id=1", "id=2", 1)).Stamp() == f.Stamp() {
		t.Error("two objects have one stamp")
	}
	_, err := remotefile.Open(t.Context(), strings.Replace(url, "disk", "absent", 1), s.options, remotefile.Download{})
	entries, _, _ := remote.ListCache(s.options.CacheDir)
	if all := fmt.Sprint(err, entries, remote.ReadStats(), f.Name(), f.Stamp(), f.Version()); strings.Contains(all, "SECRET") || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %s", all)
	}
	if len(entries) != 2 || entries[0].Source != s.URL+"/disk.img" || remote.SourceOf(url) != entries[0].Source {
		t.Errorf("the cache lists %v", entries)
	}
}

func TestAnEmptyObjectIsRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.publish(nil, 1)
	if _, err := remotefile.Open(t.Context(), s.URL+"/disk.img", s.options, remotefile.Download{}); !errors.Is(err, disk.ErrEmpty) {
		t.Errorf("got %v", err)
	}
}

func TestAWebPageIsRefusedAsSuch(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.publish([]byte("\n<!doctype html><title>Downloads</title>"), 1)
	if _, err := remotefile.Open(t.Context(), s.URL+"/disk.img", s.options, remotefile.Download{}); !strings.Contains(fmt.Sprint(err), "web page") {
		t.Errorf("got %v", err)
	}
}

func TestAnObjectIsNotPinnedInTheSecondOfItsChange(t *testing.T) {
	for name, tag := range map[string]string{"an ETag of time and size": `"3e8-10004d"`, "the time of each answer": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			s.Break(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
				data, now, modified := content, time.Unix(1000, 0), time.Unix(1000, 0)
				if n := s.Requests(); n > 1 {
					data, now = otherContent, time.Unix(1000+2*n, 0)
				}
				if w.Header().Set("Date", now.UTC().Format(http.TimeFormat)); tag == "" {
					modified = now
				} else {
					w.Header().Set("ETag", tag)
				}
				http.ServeContent(w, r, "", modified, bytes.NewReader(data))
			})
			testenv.Check(t, readAt(s.open(s.URL+"/disk.img"), 0, size, otherContent))
		})
	}
}
