package container_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestArchivesAndPiecesAtAURL(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.options.Remote.CacheDir = t.TempDir()
	b.write("a b.001", b.raw[:2*mib])
	b.write("a b.002", b.raw[2*mib:])
	b.write("even.001", b.raw[:mib])
	b.write("even.002", b.raw[mib:2*mib])
	b.write("x.vmdk", []byte("# Disk DescriptorFile\nversion=1\nRW 4099 FLAT \"disk.img\" 0\n"))
	b.sh("mkdir d; mv x.vmdk disk.img d; tar cf x.tar d; zip -qr x.zip d")
	// It is like a bucket that may not be listed.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := os.Stat(b.path(r.URL.Path)); err != nil {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		w.Header().Set("ETag", `"1"`)
		http.ServeFile(w, r, b.path(r.URL.Path))
	}))
	defer server.Close()
	for _, name := range []string{"a%20b.001", "x.tar", "x.zip"} {
		d, err := container.Open(t.Context(), server.URL+"/"+name, b.options)
		testenv.Check(t, err)
		if got, err := io.ReadAll(io.NewSectionReader(d, 0, d.Size())); err != nil || !bytes.Equal(got, b.raw) {
			t.Errorf("%s: read %d bytes, want %d that are the same: %v", name, len(got), len(b.raw), err)
		}
		testenv.Check(t, d.Close())
	}
	// Nothing shows that its last piece has been seen.
	if _, err := container.Open(t.Context(), server.URL+"/even.001", b.options); !errors.Is(err, fs.ErrPermission) {
		t.Errorf("got %v", err)
	}
}
