//go:build linux

package e2e

import (
	"html"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func chromium(t *testing.T, args ...string) string {
	t.Helper()
	options := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir=" + t.TempDir(),
	}
	if os.Geteuid() == 0 {
		options = append(options, "--no-sandbox")
	}
	return testenv.Run(t, "chromium", append(options, args...)...)
}

func TestTheStatusPageInABrowser(t *testing.T) {
	// The lab keeps the browser off the network.
	if !inLab(t) {
		return
	}
	const label, secret = "<img src=x id=i>", "words in a file"
	file := testimage.File("<b id=i>name", 0)
	file.Chunks = []volumetest.Chunk{{Data: []byte(secret)}}
	file.Size = int64(len(secret))
	dirty := testimage.Ext(t, 8*mib, volumetest.Tree{file, testimage.Dir("<u id=i>")}, "-t", "ext2", "-L", label)
	testenv.Run(t, "debugfs", "-w", "-R", "ssv state 0", dirty)
	image := testimage.Partitioned(t, "dos", testimage.FAT(t, 4*mib, nil, "-n", "BOOT"), dirty)
	s := serve(t, toGuest+" --rw --metrics=127.0.0.1:8080", "pi="+image, "<i>="+dirty, "reader=/dev/disk/by-id/imgnfs-test-absent", "--state="+t.TempDir())

	c := dial(t, "tcp", s.address, 3)
	_, err := c.Mount("/pi/p2/<u id=i>")
	testenv.Check(t, err)
	root, _ := c.Mount("/pi/p2")
	handle, _, err := c.Lookup(root, file.Path)
	testenv.Check(t, err)
	var reader sync.WaitGroup
	done := make(chan struct{})
	reader.Go(func() {
		for !isClosed(done) {
			_, _, _ = c.Read(handle, 0, 100)
		}
	})
	page := chromium(t, "--virtual-time-budget=20000", "--dump-dom", "http://127.0.0.1:8080/")
	close(done)
	reader.Wait()

	expectText(t, page, html.EscapeString(label), "/&lt;i&gt;", "/pi/p2/&lt;u id=i&gt;", ">BOOT<", ">writable<", `class="used"`,
		"p2: not writable, as it was not unmounted cleanly", "e2fsck", ">unplugged<", "<td class=\"name\">127.0.0.1<",
		"sudo mount -t nfs -o vers=3 127.0.0.1:/pi /mnt", "resvport", `mount.exe -o anon \\127.0.0.1\pi Z:`, "nfs ${loadaddr} ${serverip}:/pi/p1/FILE")
	if strings.Contains(page, `id="i"`) || strings.Contains(page, secret) {
		t.Errorf("the page has a name as markup, or a file's contents:\n%s", page)
	}
	if !regexp.MustCompile(`>peak [1-9]`).MatchString(page) {
		t.Errorf("the page shows no throughput:\n%s", page)
	}

	reply, err := http.Post("http://127.0.0.1:8080/status.json", "", nil)
	testenv.Check(t, err)
	defer reply.Body.Close()
	if body, _ := io.ReadAll(reply.Body); reply.StatusCode != http.StatusMethodNotAllowed {
		t.Errorf("a POST got %s: %s", reply.Status, body)
	}
}

func isClosed(done chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
