//go:build linux

package e2e

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const ordinaryUser, anotherUser = 1234, 4321

// as runs a command as a user if the test is root, and otherwise as the test's own.
func as(uid uint32, command *exec.Cmd) *exec.Cmd {
	if os.Geteuid() == 0 {
		command.SysProcAttr, command.Dir = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid, Gid: uid}}, "/"
	}
	return command
}

// published lets every user reach a file in a test's folder.
func published(t *testing.T, path string) string {
	t.Helper()
	testenv.Check(t, os.Chmod(filepath.Dir(filepath.Dir(path)), 0o755))
	return path
}

func (s *server) url(path string) string {
	host, port, _ := strings.Cut(s.address, ":")
	return "nfs://" + host + path + "?version=3&nfsport=" + port + "&mountport=" + port
}

func TestLibnfsReadsFromBothCoresAsAnOrdinaryUser(t *testing.T) {
	t.Parallel()
	image := published(t, testimage.Partitioned(t, "dos",
		testimage.FAT(t, 4*mib, testimage.PortableTree()), testimage.Ext(t, 16*mib, testimage.UnixTree(), "-t", "ext4")))
	expectUnchanged(t, image)
	for _, core := range []string{"native", "go-nfs"} {
		s := launch(t, as(ordinaryUser, imgnfs(t, "serve", "--listen=127.0.0.1:0", "--portmap=off", "--core", core, image)))
		run := func(tool, path string) string {
			out, err := as(ordinaryUser, testenv.Command(t, tool, s.url(path))).CombinedOutput()
			if err != nil {
				t.Errorf("%s: %s %s: %v: %.200s", core, tool, path, err, out)
			}
			return string(out)
		}
		expectText(t, run("nfs-ls", "/disk"), " p1", " p2")
		for _, p := range []string{"/disk/p1", "/disk/p2"} {
			expectText(t, run("nfs-ls", p), "200 grüße aus Köln.txt", "4097 .hidden")
			if count := strings.Count(run("nfs-ls", p+"/many"), "Holiday photo"); count != 150 {
				t.Errorf("%s: %s/many has %d photos", core, p, count)
			}
			if run("nfs-cat", p+"/boot/kernel.img") != string(testimage.Noise("boot/kernel.img", 400_001)) {
				t.Errorf("%s: %s/boot/kernel.img differs", core, p)
			}
		}
		// The serving user acts as root.
		if run("nfs-cat", "/disk/p2/secret") != string(testimage.Noise("secret", 20)) {
			t.Errorf("%s: the secret differs", core)
		}
		s.stopQuietly()
	}
}

func TestAnotherLocalUserIsKeptOut(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	image := published(t, testimage.Ext(t, mib, nil))
	for _, core := range []string{"native", "go-nfs"} {
		s := launch(t, as(ordinaryUser, imgnfs(t, "serve", "--listen=127.0.0.1:0", "--portmap=off", "--core", core, image)))
		if out, err := as(anotherUser, testenv.Command(t, "nfs-ls", s.url("/disk")+"&uid=0")).CombinedOutput(); err == nil {
			t.Errorf("%s: it listed: %s", core, out)
		}
		expectText(t, testenv.Run(t, "nfs-ls", s.url("/disk")), "lost+found")
		s.stop()
		expectText(t, s.log.String(), "neither root nor the serving user", "--allow '127.0.0.1(insecure)'")
	}
}

func TestAnUnreadableImageGivesOneLineWithCauseAndRemedy(t *testing.T) {
	t.Parallel()
	image := published(t, testimage.Blank(t, mib))
	testenv.Check(t, os.Chmod(image, 0))
	out, err := as(ordinaryUser, imgnfs(t, "serve", image)).CombinedOutput()
	if expectText(t, string(out), "permission denied", "read access"); err == nil || strings.Count(string(out), "\n") != 1 {
		t.Errorf("got %v: %s", err, out)
	}
}

func TestMetricsAndReadinessAreServed(t *testing.T) {
	t.Parallel()
	s := serve(t, "--listen=127.0.0.1:0 --portmap=off --metrics=127.0.0.1:0", card)
	_, url, _ := strings.Cut(strings.TrimSuffix(s.banner, "/metrics\n"), "Metrics: ")
	for path, want := range map[string]string{"/healthz": "ok", "/readyz": "ready", "/metrics": `imgnfs_export_free_bytes{export="/card/p1"}`} {
		response, err := http.Get(url + path)
		testenv.Check(t, err)
		body, err := io.ReadAll(response.Body)
		if expectText(t, string(body), want); err != nil || response.Body.Close() != nil || response.StatusCode != http.StatusOK {
			t.Errorf("%s: %s, %v", path, response.Status, err)
		}
	}
	s.stopQuietly()
}

func TestCpShowsProgressOnlyOnATerminal(t *testing.T) {
	t.Parallel()
	line := `"$` + programVariable + `" cp ` + card + `:/p2 ` + t.TempDir()
	expectText(t, testenv.Run(t, "script", "-qec", line, "/dev/null"), "%", "of 5 files")
	if out := testenv.Run(t, "sh", "-c", line+" 2>&1"); out != "" {
		t.Errorf("it printed %q to a pipe", out)
	}
}
