//go:build linux

package e2e

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// replicaOf copies an image to another folder, with its times.
func replicaOf(t *testing.T, image string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	testenv.Run(t, "cp", "-p", image, path)
	return path
}

// everything returns the listings of a tree by path: handles, attributes, cookies and verifiers.
func everything(s session, dir nfsclient.Handle, path string, found map[string][]nfsclient.Page) {
	for cookie, eof := uint64(0), false; !eof; {
		page, err := s.ReadDirPlus(dir, cookie, 4096, 4096)
		testenv.Check(s.t, err)
		found[path], eof = append(found[path], page), page.EOF
		for _, entry := range page.Entries {
			if cookie = entry.Cookie; entry.Name == "." || entry.Name == ".." {
				continue
			}
			// A listing gives no handle for a mount point.
			handle, attr, err := s.Lookup(dir, entry.Name)
			testenv.Check(s.t, err)
			if attr.Type == nfs.FileTypeDirectory {
				everything(s, handle, path+"/"+entry.Name, found)
			}
		}
	}
}

func TestReplicasAgreeOnHandlesAttributesAndCookies(t *testing.T) {
	t.Parallel()
	tree := testimage.PortableTree()
	image := testimage.Partitioned(t, "gpt", testimage.FAT(t, 4*mib, tree), testimage.ExFAT(t, 8*mib, tree), testimage.Ext(t, 16*mib, tree, "-t", "ext4"))
	var views []map[string][]nfsclient.Page
	var top nfsclient.Handle
	// The hosts' zones and the other exports differ. The second server is never asked to mount.
	for zone, others := range map[string][]string{"Asia/Tokyo": nil, "America/Lima": {card}} {
		command := imgnfs(t, append(append(strings.Fields("serve --timezone=UTC "+locally), others...), replicaOf(t, image))...)
		command.Env = append(command.Env, "TZ="+zone)
		s := launch(t, command)
		if top == nil {
			top = s.mount("/disk").top
		}
		view := map[string][]nfsclient.Page{}
		everything(session{dial(t, "tcp", s.address, 3), t, top}, top, "", view)
		views = append(views, view)
	}
	for _, partition := range []string{"/p1", "/p2", "/p3"} {
		if pages := views[0][partition+"/many"]; len(pages) < 2 || len(pages[1].Entries[0].Handle) == 0 {
			t.Errorf("%s/many was not listed in several pages with handles", partition)
		}
	}
	if diff := cmp.Diff(views[0], views[1]); diff != "" {
		t.Errorf("the replicas differ:\n%.4000s", diff)
	}
}

// replica is a server that deploy/haproxy/haproxy.cfg names.
type replica struct {
	*server
	name, host, image string
}

func (r *replica) start(t *testing.T) {
	t.Helper()
	r.server = serve(t, "--portmap=off --timezone=UTC --allow="+lab.HostAddress+"(insecure)", "--listen="+r.host+":2049", "--metrics="+r.host+":9049", r.image)
	r.awaitState("UP")
}

func (r *replica) tellProxy(command string) string {
	conn, err := net.DialTimeout("unix", "/run/haproxy/admin.sock", patience)
	if err != nil {
		return ""
	}
	defer conn.Close()
	fmt.Fprintln(conn, command)
	reply, _ := io.ReadAll(conn)
	return string(reply)
}

// awaitState waits for the verdict of a health check.
func (r *replica) awaitState(state string) {
	r.t.Helper()
	row := regexp.MustCompile(`(?m)^imgnfs,` + r.name + `,.*,` + state + `,.*,(\* )?(L7OK|L4CON),`)
	await(r.t, r.name+" to be "+state, func() bool { return row.MatchString(r.tellProxy("show stat")) })
}

// served counts the file data that this run of the server has sent.
func (r *replica) served() int {
	r.t.Helper()
	_, rest, _ := strings.Cut(fetch("http://"+r.host+":9049/metrics"), `imgnfs_export_read_bytes_total{export="/disk"} `)
	figure, _, _ := strings.Cut(rest, "\n")
	bytes, err := strconv.ParseFloat(figure, 64)
	testenv.Check(r.t, err)
	return int(bytes)
}

// killUnderCall freezes the server, lets the client go on, and kills the server once a call waits in its socket.
func (r *replica) killUnderCall(resume func()) {
	r.t.Helper()
	// Otherwise the proxy could move a slow client before it has called.
	r.tellProxy("disable health imgnfs/" + r.name)
	testenv.Check(r.t, r.command.Process.Signal(syscall.SIGSTOP))
	var status syscall.WaitStatus
	_, err := syscall.Wait4(r.command.Process.Pid, &status, syscall.WUNTRACED, nil)
	testenv.Check(r.t, err)
	resume()
	unread := regexp.MustCompile(`(?m)^[1-9]`)
	await(r.t, "a call to "+r.name, func() bool {
		return unread.MatchString(testenv.Run(r.t, "ss", "-Htn", "state", "established", "src", r.host+":2049"))
	})
	r.kill()
	r.tellProxy("enable health imgnfs/" + r.name)
	r.awaitState("DOWN")
}

// readInThirds has one open file throughout, and waits for the test after each 4 MiB of 12.
const readInThirds = `
mount -t nfs -o ro,vers=3,proto=tcp,port=2049,mountport=2049,mountproto=tcp,nolock 192.0.2.1:/disk /mnt
for third in 1 2 3; do
  dd bs=1M count=4 iflag=fullblock status=none
  touch read$third
  until [[ $third == 3 || -e resume$third ]]; do sleep 0.05; done
done </mnt/big | sha256sum
`

func TestTheKernelFinishesAReadWhileEachReplicaIsKilled(t *testing.T) {
	if !inLab(t) {
		return
	}
	const size = 12 * mib
	image := testimage.FAT(t, 16*mib, volumetest.Tree{testimage.File("big", size)})
	testenv.Check(t, os.Mkdir("/run/haproxy", 0o755))
	background(t, "haproxy", "-db", "-f", deployFile(t, "haproxy/haproxy.cfg"))
	current, other := &replica{name: "a", host: "192.0.2.11"}, &replica{name: "b", host: "192.0.2.12"}
	for _, r := range []*replica{current, other} {
		testenv.Run(t, "ip", "address", "add", r.host, "dev", "lo")
		r.image = replicaOf(t, image)
		r.start(t)
	}
	// The proxy's reset may come before the connection is reported open.
	conn, err := net.Dial("tcp", lab.HostAddress+":2049")
	if err == nil {
		defer conn.Close()
		_, err = (&nfsclient.Client{Client: rpc.NewClient(conn, patience), Version: 3}).Mount("/disk")
	}
	if err == nil || errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("a call to the proxy from an unprivileged port got %v, want a reset", err)
	}

	dir, began := t.TempDir(), time.Now()
	guest := lab.Guest{Dir: dir}.Start(t, readInThirds)
	total := 0
	for third := 1; third <= 2; third++ {
		guest.Await(fmt.Sprint("read", third))
		if third == 2 {
			other.start(t)
		} else if current.served() == 0 {
			current, other = other, current
		}
		served := current.served()
		if total += served; served == 0 || other.served() != 0 || total >= size {
			t.Fatalf("%s has served %d bytes, and all servers %d of %d: it is not in the middle of the read", current.name, served, total, size)
		}
		current.killUnderCall(func() { testenv.Check(t, os.WriteFile(filepath.Join(dir, fmt.Sprint("resume", third)), nil, 0o644)) })
		t.Logf("killed %s after %v, when it had served %d bytes", current.name, time.Since(began), served)
		current, other = other, current
	}
	expectText(t, guest.Wait(), fmt.Sprintf("%x", sha256.Sum256(testimage.Noise("big", size))))
	if current.served() == 0 {
		t.Errorf("%s served nothing after its restart", current.name)
	}
}
