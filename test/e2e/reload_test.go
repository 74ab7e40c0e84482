//go:build linux

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestAReloadChangesOnlyWhatTheFileChanged(t *testing.T) {
	t.Parallel()
	const writer, reader = "127.0.0.1(rw,insecure,no_root_squash)", "127.0.0.1(insecure)"
	steady, changing, added := testimage.Ext(t, 4*mib, nil), testimage.FAT(t, 4*mib, nil), testimage.FAT(t, 4*mib, nil)
	file, control := filepath.Join(t.TempDir(), "exports"), "--control="+shortPath(t, "sock")
	write := func(lines ...string) {
		testenv.Check(t, os.WriteFile(file, []byte("steady="+steady+" "+writer+"\r\n"+strings.Join(lines, "\r\n")), 0o644))
	}
	write("changing=" + changing + " " + writer)
	s := labServer{server: serve(t, locally, "--exports="+file, "--state="+t.TempDir(), control), control: control}
	expectExports := func(want string) {
		t.Helper()
		var status struct {
			Exports []struct {
				Name string
				Disk struct{ Partitions []struct{ Writable bool } }
			}
		}
		testenv.Check(t, json.Unmarshal([]byte(s.ask("status", "--json")), &status))
		got := ""
		for _, x := range status.Exports {
			got += fmt.Sprintf("%s:%v ", x.Name, x.Disk.Partitions[0].Writable)
		}
		if got != want+" " {
			t.Fatalf("the exports are %q, want %q", got, want)
		}
	}
	one, two := s.mount("/steady"), s.mount("/changing")
	made := one.put("file", "text")
	before, err := one.Commit(made.Handle)
	testenv.Check(t, err)

	// Each fault is on line 3, after a line that would take the second export away.
	for line, cause := range map[string]string{
		added + " 127.0.0.1 (rw)":                       "space",
		"new=" + added + ".missing " + reader:           "check the path",
		"new=" + testimage.Blank(t, mib) + " " + reader: "no known file system",
		"changing=" + testimage.Blank(t, mib) + " *":    "no known file system",
	} {
		write("added="+added+" "+reader, line)
		out, err := imgnfs(t, "reload", control).CombinedOutput()
		if expectText(t, string(out), "line 3", cause, "old exports and rules stay"); err == nil {
			t.Error("reload exited with 0")
		}
		expectExports("steady:true changing:true")
		_, err = two.Create(two.top, "still", nfsclient.Unchecked, nfsclient.Settings{})
		testenv.Check(t, err)
	}

	write("changing="+changing+" "+reader, "added="+added+" "+reader)
	testenv.Check(t, s.command.Process.Signal(syscall.SIGHUP))
	await(t, "the reload", func() bool { return strings.Contains(s.log.String(), "reloaded") })
	expectExports("steady:true added:false changing:false")
	if _, err := two.Remove(two.top, "still"); !errors.Is(err, nfsstat.Error(nfs.NFSStatusROFS)) {
		t.Errorf("a client that lost rw got %v", err)
	}

	write("renamed=" + changing + " " + writer)
	s.ask("reload")
	expectExports("steady:true renamed:true")
	if _, err := two.GetAttr(two.top); err == nil {
		t.Error("an export that was removed still answers")
	}
	if after, err := one.Commit(made.Handle); err != nil || after.Verifier != before.Verifier {
		t.Errorf("the unchanged export was opened again (%v)", err)
	}
	s.stop()
	expectWhole(t, changing)
}

func TestAHangUpStopsAServerWithNoFileCleanly(t *testing.T) {
	t.Parallel()
	image := testimage.FAT(t, 4*mib, nil)
	s := launch(t, testenv.Command(t, "env", "--default-signal=HUP", os.Getenv(programVariable), "serve", "--listen=127.0.0.1:0", "--portmap=off", "--rw", image))
	s.mount("/disk").put("file", "text")
	testenv.Check(t, errors.Join(s.command.Process.Signal(syscall.SIGHUP), s.command.Wait()))
	expectWhole(t, image)
}

func TestCommandsFindTheirServerAndOnlyItsUserCan(t *testing.T) {
	if !inLab(t) {
		return
	}
	// A lab is a process of its own, and the mount hides the servers of other tests.
	testenv.Run(t, "mount", "-t", "tmpfs", "-o", "mode=755", "run", "/run")
	run := func(user string, args ...string) string {
		out, _ := testenv.Command(t, "setpriv", append([]string{"--reuid=" + user, "env", "XDG_RUNTIME_DIR=", "TMPDIR=/run", os.Getenv(programVariable)}, args...)...).CombinedOutput()
		return string(out)
	}
	start := func(args ...string) *server {
		command := imgnfs(t, append(strings.Fields("serve "+locally), args...)...)
		command.Env = append(command.Env, "XDG_RUNTIME_DIR=")
		return launch(t, command)
	}
	expectText(t, run("0", "status"), "no running server was found")
	start("killed=" + card).kill()
	first, _ := start("a="+card, "both="+card), start("b="+card, "both="+card)
	expectText(t, run("0", "status"), "/a/p1 FAT12", "/b/p2 ext2", "No locks")
	expectText(t, run("0", "eject", "b"), "safe to pull")
	expectText(t, run("0", "eject", "both"), "several servers", first.address)
	expectText(t, run("0", "eject", "killed"), `no export "killed"`)

	start("--control=/run/open.sock", card)
	expectText(t, run("65534", "status"), "no running server was found")
	expectText(t, run("65534", "eject", "--control=/run/open.sock", "card"), "permission denied", "as the user who runs the server")
}
