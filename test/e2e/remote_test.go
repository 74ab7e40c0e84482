//go:build linux

package e2e

import (
	"bytes"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/nfsstat"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const (
	// farSize puts the end of the file "far" beyond what opening the image fetches and reads ahead.
	farSize   = 24 * mib
	farOffset = farSize - 4096
	urlSecret = "SECRET"
)

// remoteDisk is an ext4 image on a web server, under a URL with secrets.
type remoteDisk struct {
	*storetest.Web
	t                          *testing.T
	image, url, cache, overlay string
	far                        []byte
}

func newRemoteDisk(t *testing.T) *remoteDisk {
	t.Helper()
	image := testimage.Ext(t, 64*mib, volumetest.Tree{testimage.File("a", 100), testimage.File("far", farSize)}, "-t", "ext4", "-b", "4096")
	r := &remoteDisk{Web: storetest.StartWeb(t, filepath.Dir(image)), t: t, image: image, cache: "--remote-cache-dir=" + t.TempDir()}
	r.url, r.overlay, r.far = "http://me:"+urlSecret+"@"+r.Address+"/disk.img?sig="+urlSecret, filepath.Join(t.TempDir(), "changes"), testimage.Noise("far", farSize)
	return r
}

func (r *remoteDisk) arguments() []string {
	return []string{r.cache, "--remote-cache=32M", "--overlay=remote=" + r.overlay, "remote=" + r.url}
}

// remoteOutageScript reads and writes through an outage, which ends once the cached file has been read in it.
const remoteOutageScript = `
	mount_nfs 3 /remote /mnt/remote
	cat /mnt/remote/a >/dev/null
	touch mounted
	until [ -e down ]; do sleep 0.1; done
	tail -c 4096 /mnt/remote/far >far &
	reader=$!
	echo written | dd of=/mnt/remote/far bs=8 seek=2500000 conv=notrunc,fsync status=none &
	writer=$!
	until [ -e waiting ]; do sleep 0.1; done
	dd if=/mnt/remote/a of=a iflag=direct status=none
	touch served
	wait $reader
	wait $writer`

func (r *remoteDisk) interruptGuest(s *server, guest *lab.Running, dir string) {
	r.t.Helper()
	guest.Await("mounted")
	r.Break(storetest.Down)
	testenv.Check(r.t, os.WriteFile(filepath.Join(dir, "down"), nil, 0o644))
	await(r.t, "the outage to show", func() bool { return strings.Contains(s.log.String(), "cannot be reached") })
	testenv.Check(r.t, os.WriteFile(filepath.Join(dir, "waiting"), nil, 0o644))
	guest.Await("served")
	r.Heal()
}

func (r *remoteDisk) checkGuest(s *server, dir string) {
	r.t.Helper()
	r.stopAfterOutage(s)
	for name, want := range map[string][]byte{"a": testimage.Noise("a", 100), "far": r.far[farOffset:]} {
		if got, err := os.ReadFile(filepath.Join(dir, name)); !bytes.Equal(got, want) {
			r.t.Errorf("the guest read %d wrong bytes of %s: %v", len(got), name, err)
		}
	}
	copy(r.far[20_000_000:], "written\n")
	r.expectFlattened()
}

func (r *remoteDisk) stopAfterOutage(s *server) {
	r.t.Helper()
	s.stop()
	if log := s.banner + s.log.String(); strings.Contains(log, "ERROR") || strings.Contains(log, urlSecret) || !strings.Contains(log, "can be reached again") {
		r.t.Errorf("the server printed:\n%s", log)
	}
}

// expectFlattened puts the overlay on the local file, and has e2fsprogs judge the result.
func (r *remoteDisk) expectFlattened() {
	r.t.Helper()
	flat := filepath.Join(r.t.TempDir(), "flat.img")
	testenv.Run(r.t, os.Getenv(programVariable), "flatten", "--overlay="+r.overlay, r.image, flat)
	if testimage.Fsck(r.t, flat); testenv.Run(r.t, "debugfs", "-R", "cat far", flat) != string(r.far) {
		r.t.Error("the file differs from what was written")
	}
}

func isPutOff(err error) bool { return errors.Is(err, nfsstat.Error(nfs.NFSStatusJukebox)) }

func TestClientsWaitOutAnOutageAndNothingElseDoes(t *testing.T) {
	t.Parallel()
	r, control, metrics := newRemoteDisk(t), "--control="+shortPath(t, "sock"), "--metrics=127.0.0.1:0"
	s := labServer{server: serve(t, locally+" --allow=127.0.0.1(no_root_squash,insecure)", append(r.arguments(), control, metrics, "--state="+t.TempDir(), card)...), control: control}
	c, other := s.mount("/remote"), s.mount("/card")
	near, _, errNear := c.Lookup(c.top, "a")
	far, _, errFar := c.Lookup(c.top, "far")
	_, _, errRead := c.Read(near, 0, 100)
	testenv.Check(t, errors.Join(errNear, errFar, errRead))

	r.Break(storetest.Down)
	write := func() error {
		_, err := c.Write(far, 20_000_001, []byte("written"), nfsclient.FileSync)
		return err
	}
	if _, _, err := c.Read(far, farOffset, 4096); !isPutOff(err) || !isPutOff(write()) {
		t.Fatalf("a read got %v, and a write %v", err, write())
	}
	conn, err := net.Dial("udp", s.address)
	testenv.Check(t, err)
	defer conn.Close()
	old := &nfsclient.Client{Client: rpc.NewClient(conn, 500*time.Millisecond), Version: 2}
	old.Credential.Flavor = nfs.AuthFlavorUnix
	if _, _, err := old.Read(far, farOffset, 4096); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("version 2 got %v, and not silence", err)
	}
	data, _, errRead := c.Read(near, 0, 100)
	_, errOther := c.GetAttr(other.top)
	if testenv.Check(t, errors.Join(errRead, errOther)); !bytes.Equal(data, testimage.Noise("a", 100)) {
		t.Error("the cached file is wrong")
	}
	_, page, _ := strings.Cut(s.banner, "http://127.0.0.1:")
	page = "http://127.0.0.1:" + strings.TrimSuffix(strings.Fields(page)[0], "/")
	shown := s.ask("status") + s.ask("status", "--json") + fetch(page+"/status.json") + fetch(page+"/metrics")
	if expectText(t, shown, `"outage": "unavailable: the server answers 503`, `imgnfs_export_outage{export="/remote"} 1`, `imgnfs_store_failures_total{store="`+r.URL); strings.Contains(shown, urlSecret) {
		t.Errorf("a secret is shown in:\n%s", shown)
	}

	r.Heal()
	await(t, "the outage to end with no call", func() bool { return !strings.Contains(s.ask("status", "--json"), `"outage"`) })
	data, _, errRead = c.Read(far, farOffset, 4096)
	if testenv.Check(t, errors.Join(errRead, write())); !bytes.Equal(data, r.far[farOffset:]) {
		t.Error("the file is wrong after the outage")
	}
	r.stopAfterOutage(s.server)
	copy(r.far[20_000_001:], "written")
	r.expectFlattened()
}

func TestAServerStartsAndReloadsWhileAnImageCannotBeReached(t *testing.T) {
	t.Parallel()
	r, control, file := newRemoteDisk(t), "--control="+shortPath(t, "sock"), filepath.Join(t.TempDir(), "exports")
	list := func(url string) {
		const clients = " 127.0.0.1(no_root_squash,insecure)\n"
		testenv.Check(t, os.WriteFile(file, []byte("remote="+url+clients+"local="+r.image+clients), 0o600))
	}
	start := func() labServer {
		return labServer{server: serve(t, locally, r.cache, control, "--exports="+file), control: control}
	}
	list(r.url)
	s := start()
	held := s.mount("/remote").top
	s.stop()

	r.Break(storetest.Down)
	s = start()
	c := s.mount("/local")
	ask := func() error {
		_, err := c.GetAttr(held)
		return err
	}
	if err := ask(); !isPutOff(err) {
		t.Errorf("a handle from before the restart got %v", err)
	}
	await(t, "the outage to show", func() bool {
		return strings.Contains(s.ask("status", "--json"), `"outage": "unavailable: the server answers 503`)
	})
	expectText(t, s.banner+s.ask("health"), "not open yet", "healthy")
	r.Heal()
	await(t, "the image to open", func() bool { return !isPutOff(ask()) })
	testenv.Check(t, ask())

	during := make(chan error, 1)
	r.Break(func(w http.ResponseWriter, request *http.Request, files http.Handler) {
		if strings.HasPrefix(request.Header.Get("Range"), "bytes=0-") {
			during <- ask()
		}
		files.ServeHTTP(w, request)
	})
	list(r.url + "2")
	s.ask("reload")
	if err := <-during; !isPutOff(err) {
		t.Errorf("while a fresh URL was opened, the handle got %v", err)
	}
	testenv.Check(t, ask())
	if s.stop(); strings.Contains(s.banner+s.log.String(), urlSecret) {
		t.Errorf("the server printed:\n%s%s", s.banner, s.log)
	}
}

func TestASignalEndsACommandThatWaitsForASilentServer(t *testing.T) {
	t.Parallel()
	r := newRemoteDisk(t)
	command, log := imgnfs(t, "cat", r.cache, r.url+":/far"), new(testenv.Log)
	command.Stderr = log
	out, err := command.StdoutPipe()
	testenv.Check(t, errors.Join(err, command.Start()))
	_, err = out.Read(make([]byte, 1))
	testenv.Check(t, err)
	r.Break(storetest.Stalled)
	go func() { _, _ = io.Copy(io.Discard, out) }()
	await(t, "the command to wait", func() bool { return strings.Contains(log.String(), "cannot be reached") })
	testenv.Check(t, command.Process.Signal(syscall.SIGINT))
	// Had it waited to the end, it would have given the server's silence as the reason.
	if err := command.Wait(); err == nil || !strings.HasSuffix(log.String(), "imgnfs: interrupted\n") {
		t.Errorf("it ended with %v:\n%s", err, log)
	}
}

func TestReplicasOfAURLAgreeAndFollowItsReloadsAndChanges(t *testing.T) {
	t.Parallel()
	tree, bucket := testimage.PortableTree(), storetest.StartS3(t)
	profile := storetest.Profile{Name: "lab", Server: bucket}
	publish := func(tree volumetest.Tree) {
		image, err := os.ReadFile(testimage.Partitioned(t, "gpt", testimage.FAT(t, 4*mib, nil), testimage.Ext(t, 32*mib, tree, "-t", "ext4")))
		testenv.Check(t, err)
		bucket.Put("disk.img", image)
	}
	publish(append(tree, testimage.File("large", 12*mib)))
	file := filepath.Join(t.TempDir(), "exports")
	list := func(url string) {
		testenv.Check(t, os.WriteFile(file, []byte(url+" 127.0.0.1(insecure,no_root_squash)\n"), 0o644))
	}
	list(profile.URL("disk.img"))
	var views []map[string][]nfsclient.Page
	var s *server
	for range 2 {
		command := imgnfs(t, append(strings.Fields("serve "+locally), "--exports="+file, "--state="+t.TempDir(), "--remote-cache-dir="+t.TempDir(), "--control=off")...)
		command.Env = append(command.Env, storetest.Environment(t, profile)...)
		s = launch(t, command)
		c, view := s.mount("/disk"), map[string][]nfsclient.Page{}
		everything(c, c.top, "", view)
		views = append(views, view)
	}
	if diff := cmp.Diff(views[0], views[1]); diff != "" || len(views[0]) < 8 {
		t.Errorf("the replicas differ:\n%s", diff)
	}

	c := s.mount("/disk/p2")
	large, _, err := c.Lookup(c.top, "large")
	testenv.Check(t, err)
	list(strings.Replace(profile.URL("disk.img"), "?", "?region=us-east-1&", 1))
	testenv.Check(t, s.command.Process.Signal(syscall.SIGHUP))
	await(t, "the reload", func() bool { return strings.Contains(s.log.String(), "reloaded") })
	_, err = c.GetAttr(large)
	testenv.Check(t, err)

	publish(volumetest.Tree{testimage.File("new", 10)})
	if _, _, err := c.Read(large, 11*mib, 10); !errors.Is(err, nfsstat.Error(nfs.NFSStatusStale)) {
		t.Errorf("a read of the old version got %v", err)
	}
	await(t, "the new version", func() bool {
		_, _, err := c.Lookup(c.top, "new")
		return err == nil
	})
}

func TestAFUSEMountOfAURLWaitsOutAnOutage(t *testing.T) {
	t.Parallel()
	r, folder := newRemoteDisk(t), filepath.Join(folderForFUSE(t), "mnt")
	testenv.Check(t, os.Mkdir(folder, 0o755))
	s := launch(t, imgnfs(t, "mount", r.cache, r.url, folder))
	t.Cleanup(func() { _ = imgnfs(t, "unmount", "--force", folder).Run() })
	testenv.Run(t, "cat", folder+"/a")
	r.Break(storetest.Down)
	var got testenv.Log
	patient, impatient := testenv.Command(t, "tail", "-c4096", folder+"/far"), testenv.Command(t, "dd", "iflag=direct", "bs=4096", "skip=5000", "if="+folder+"/far")
	patient.Stdout = &got
	testenv.Check(t, errors.Join(patient.Start(), impatient.Start()))
	await(t, "the outage to show", func() bool { return strings.Contains(s.log.String(), "cannot be reached") })
	testenv.Run(t, "dd", "iflag=direct", "if="+folder+"/a")
	testenv.Check(t, impatient.Process.Kill())
	_ = impatient.Wait()
	r.Heal()
	if err := patient.Wait(); err != nil || got.String() != string(r.far[farOffset:]) {
		t.Errorf("it read %d bytes: %v", len(got.String()), err)
	}
	if mounts := testenv.Run(t, "grep", folder, "/proc/mounts"); strings.Contains(mounts, urlSecret) {
		t.Errorf("the host lists %s", mounts)
	}
	r.stopAfterOutage(s)
}

func TestAnImageIsReadOverTLS(t *testing.T) {
	t.Parallel()
	web := httptest.NewTLSServer(http.FileServer(http.Dir(filepath.Dir(card))))
	defer web.Close()
	issuer := filepath.Join(t.TempDir(), "issuer.pem")
	testenv.Check(t, os.WriteFile(issuer, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: web.Certificate().Raw}), 0o644))
	command := imgnfs(t, "ls", "--remote-cache-dir="+t.TempDir(), web.URL+"/card.img")
	command.Env = append(command.Env, "SSL_CERT_FILE="+issuer)
	out, _ := command.CombinedOutput()
	expectText(t, string(out), "p1", "p2")
}
