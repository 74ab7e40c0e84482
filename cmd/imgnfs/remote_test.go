package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// webFolder is a folder on a web server, and a user with caches of their own.
type webFolder struct {
	*storetest.Web
	t      *testing.T
	dir    string
	caches []string
}

func newWebFolder(t *testing.T, image string) *webFolder {
	dir := filepath.Dir(image)
	return &webFolder{storetest.StartWeb(t, dir), t, dir, []string{"--remote-cache-dir=" + t.TempDir(), "--unpack-dir=" + t.TempDir()}}
}

// url is freshly signed.
func (w *webFolder) url(name string) string {
	return fmt.Sprintf("http://me:SECRET@%s/%s?X-Amz-Signature=SECRET%d", w.Address, name, w.Requests())
}

func (w *webFolder) imgnfs(args ...string) result {
	w.t.Helper()
	r := imgnfs(w.t, append(args, w.caches...)...)
	if strings.Contains(r.stdout+r.stderr, "SECRET") {
		w.t.Errorf("%s shows a secret:\n%s%s", args[0], r.stdout, r.stderr)
	}
	return r
}

func TestOneSmallFileOfALargeRemoteImageCostsLittle(t *testing.T) {
	t.Parallel()
	const path = "boot/overlays/deep/leaf.dtbo"
	w := newWebFolder(t, testimage.Ext(t, 4<<30, testimage.UnixTree(), "-t", "ext4"))
	link := storetest.NewLink(t, 0)
	r := w.imgnfs("cat", "http://"+link.Route(w.Address, 0)+"/disk.img:/"+path)
	t.Logf("%d bytes in %d requests", link.Received(), w.Requests())
	if r.expect(t, 0); r.stdout != string(testimage.Noise(path, 70_000)) || link.Received() >= 16*mib {
		t.Errorf("%d bytes came of %d on the link", len(r.stdout), link.Received())
	}
}

func TestEveryCommandTakesAURLAndShowsNoSecret(t *testing.T) {
	t.Parallel()
	image := testimage.Ext(t, 8*mib, testimage.PortableTree(), "-t", "ext4")
	w, out := newWebFolder(t, image), t.TempDir()
	url, shown := w.url("disk.img"), w.URL+"/disk.img"
	w.imgnfs("info", url).expect(t, 0, shown, "ext4")
	w.imgnfs("info", "--json", url).expect(t, 0, `"`+shown+`"`)
	w.imgnfs("ls", url+"&name=my disk").expect(t, 0, "readme")
	w.imgnfs("ls", url, url+":/boot").expect(t, 0, "readme", "kernel.img")
	w.imgnfs("ls", "--json", "-R", url+":/boot").expect(t, 0, "kernel.img")
	w.imgnfs("cp", url+":/boot", out).expect(t, 0)
	testenv.Run(t, "diff", "-r", filepath.Join(out, "boot"), filepath.Join(testimage.WriteTree(t, testimage.PortableTree()), "boot"))
	w.imgnfs("flatten", url, filepath.Join(out, "flat.img")).expect(t, 0)
	testenv.Run(t, "cmp", image, filepath.Join(out, "flat.img"))
	w.imgnfs("serve", "--check", url, "other="+url).expect(t, 0, "/disk ", "/other", shown)
	exports := func(text string) string { return "--exports=" + writeFile(t, "exports", []byte(text)) }
	w.imgnfs("serve", "--check", exports(url+" 127.0.0.1\nrw="+url+" 127.0.0.1(rw,overlay=changes)")).expect(t, 0, "/disk ", "/rw", shown)

	for _, c := range []struct {
		args          []string
		cause, remedy string
	}{
		{[]string{"serve", "--rw", url}, "never written", "--overlay"},
		{[]string{"serve", exports(url + " 127.0.0.1(rw)")}, "line 1", "overlay="},
		{[]string{"serve", exports(url)}, "has no clients", "list them"},
		{[]string{"serve", "--check", url, url}, "another image has that name", "NAME=IMAGE"},
		{[]string{"cp", image, url + ":/x"}, "never written", "--overlay"},
		{[]string{"rm", url + ":/readme"}, "never written", "--overlay"},
		{[]string{"rm", url}, "not a path in an image", "IMAGE:/PATH"},
		{[]string{"cat", url + ":/absent"}, shown + ":/absent: no such file", "imgnfs ls"},
		{[]string{"info", w.url("absent.img")}, "404", "check the URL"},
		{[]string{"info", "ftp://me:SECRET@127.0.0.1/disk.img"}, "ftp:// is not supported", "https://"},
		{[]string{"info", "http://me:SECRET/x@127.0.0.1/disk.img"}, "malformed", "%-escapes"},
		{[]string{"info", "s3://id:SECRET@images/disk.img"}, "no keys", "AWS_ACCESS_KEY_ID"},
		{[]string{"flatten", url, url}, "", ""},
		{[]string{"info", "--overlay", url, image}, "cannot be a URL", "file on this host"},
		{[]string{url}, "unknown", "--help"},
	} {
		w.imgnfs(c.args...).expectOneLine(t, c.cause, c.remedy)
	}

	w.imgnfs("cache").expect(t, 0, "8.0 MiB", shown)
	w.imgnfs("cache", "clear", w.url("other.img")).expectOneLine(t, "nothing of it was fetched", "imgnfs cache")
	w.imgnfs("cache", "clear", w.url("disk.img")).expect(t, 0, "Freed")
	if r := w.imgnfs("cache"); strings.Contains(r.stdout, shown) {
		t.Errorf("the cache still has:\n%s", r.stdout)
	}
	w.Break(storetest.Down)
	w.imgnfs("ls", url).expectOneLine(t, "503", "check the network")
}

func TestContainersAreReadFromAURLWithOnlyTheirNeighbours(t *testing.T) {
	t.Parallel()
	image := testimage.Ext(t, 4*mib, volumetest.Tree{testimage.File("a", 100), testimage.File("b", mib)}, "-t", "ext4")
	w := newWebFolder(t, image)
	testenv.Run(t, "sh", "-ec", `cd "$0"
		qemu-img create -q -f qcow2 -F raw -b disk.img "top one.qcow2"
		qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse disk.img split.vmdk
		xz -0 -k --block-size=1MiB disk.img
		gzip -1 -k disk.img
		split -d -a3 -b1536K disk.img piece.
		mkdir below
		qemu-img create -q -f qcow2 -F raw -b ../disk.img below/up.qcow2
		qemu-img create -q -f qcow2 -F raw -b "$PWD/disk.img" local.qcow2
		qemu-img create -q -f qcow2 -F raw -u -b "$1/disk.img" url.qcow2 16M
		qemu-img create -q -f qcow2 -F raw -u -b absent.img orphan.qcow2 16M`, w.dir, w.URL)
	for _, name := range []string{"top%20one.qcow2", "split.vmdk", "disk.img.xz", "disk.img.gz", "piece.000"} {
		if r := w.imgnfs("cat", w.url(name)+":/a"); r.stdout != string(testimage.Noise("a", 100)) {
			t.Errorf("%s: %s", name, r.stderr)
		}
	}
	for _, name := range []string{"below/up.qcow2", "local.qcow2", "url.qcow2"} {
		w.imgnfs("ls", w.url(name)).expectOneLine(t, "own folder", "beside the image")
	}
	w.imgnfs("ls", w.url("orphan.qcow2")).expectOneLine(t, "absent.img", "beside the image")

	w.Break(storetest.NoRanges)
	w.caches[0] = "--remote-cache-dir=" + t.TempDir()
	if r := w.imgnfs("cat", w.url("top%20one.qcow2")+":/a"); r.stdout != string(testimage.Noise("a", 100)) {
		t.Errorf("with no ranges: %s", r.stderr)
	}
}

func TestAnOverlayOnAURLFitsOnlyThatVersion(t *testing.T) {
	t.Parallel()
	image := testimage.Ext(t, 1<<30, nil, "-t", "ext4")
	w, overlay := newWebFolder(t, image), filepath.Join(t.TempDir(), "changes")
	w.imgnfs("cp", "--overlay", overlay, writeFile(t, "note", []byte("text")), w.url("disk.img")+":/").expect(t, 0)
	if w.Sent() > 16*mib {
		t.Errorf("it took %d bytes", w.Sent())
	}
	w.imgnfs("cat", "--overlay", overlay, w.url("disk.img")+":/note").expect(t, 0, "text")
	if header, err := os.ReadFile(overlay); err != nil || strings.Contains(string(header), "SECRET") {
		t.Errorf("the overlay holds a secret: %v", err)
	}

	testenv.Check(t, os.Chtimes(image, time.Time{}, time.Now().Add(time.Minute)))
	w.imgnfs("cat", "--overlay", overlay, w.url("disk.img")+":/note").expectOneLine(t, "another version", "imgnfs flatten URL COPY")
	w.imgnfs("cat", "--overlay", overlay, image+":/note").expect(t, 0, "text")

	// No sample covers this byte.
	testimage.Patch(t, image, 700*mib+12345, []byte{1})
	testenv.Check(t, os.Chtimes(image, time.Time{}, time.Now().Add(time.Hour)))
	w.imgnfs("cat", "--overlay", overlay, w.url("disk.img")+":/note").expectOneLine(t, "another version", "local copy")
}

func TestAnUnknownCertificateIsRefused(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	imgnfs(t, "info", server.URL+"/disk.img").expectOneLine(t, "certificate", "SSL_CERT_FILE")
}
