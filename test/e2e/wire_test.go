//go:build linux

package e2e

import (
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
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// everyProcedure lists what the server answers, as program, version and procedures.
var everyProcedure = []struct {
	program    rpc.Program
	version    rpc.Version
	procedures []uint32
}{
	{rpc.NFS, 2, upTo(17)}, {rpc.NFS, 3, upTo(21)},
	{rpc.Mount, 1, upTo(6)}, {rpc.Mount, 2, upTo(7)}, {rpc.Mount, 3, upTo(5)},
	{rpc.Portmapper, 2, upTo(4)}, {rpc.Portmapper, 3, append(upTo(4), 6)}, {rpc.Portmapper, 4, append(upTo(4), 6, 9, 11)},
}

func upTo(last uint32) (numbers []uint32) {
	for number := range last + 1 {
		numbers = append(numbers, number)
	}
	return numbers
}

// callEveryFileProcedure takes any status for an answer.
func callEveryFileProcedure(t *testing.T, c *nfsclient.Client, dir, file, link nfsclient.Handle) {
	t.Helper()
	answered := func(_ any, err error) {
		t.Helper()
		if !errors.As(err, new(nfsstat.Error)) && !errors.Is(err, errors.ErrUnsupported) {
			testenv.Check(t, err)
		}
	}
	answered3 := func(_, _ any, err error) { t.Helper(); answered(nil, err) }
	settings := nfsclient.Settings{Mode: new(uint32(0o755))}
	answered(c.GetAttr(file))
	answered(c.Access(file))
	answered3(c.Lookup(dir, "etc"))
	answered(c.ReadLink(link))
	answered3(c.Read(file, 0, 100))
	answered(c.ReadDir(dir, 0, 4096))
	answered(c.ReadDirPlus(dir, 0, 4096, 4096))
	answered(c.Space(dir))
	answered(c.Limits(dir))
	answered(c.SetAttr(file, settings, nil))
	answered(c.Write(file, 0, []byte("hello"), nfsclient.Unstable))
	answered(c.Commit(file))
	answered(c.Create(dir, "file", nfsclient.Guarded, settings))
	answered(c.Mkdir(dir, "dir", settings))
	answered(c.Symlink(dir, "soft", "file"))
	answered(c.Mknod(dir, "device", nfs.FileTypeCharacter, settings, 1, 3))
	answered(c.Link(file, dir, "hard"))
	answered3(c.Rename(dir, "hard", dir, "file"))
	answered(c.Remove(dir, "file"))
	answered(c.Rmdir(dir, "dir"))
}

// otherArguments are those of the procedures that take no handle.
func otherArguments(program rpc.Program, version rpc.Version, procedure uint32) []byte {
	var args xdr.Encoder
	switch takesMapping := procedure != 0 && procedure != 4 && procedure != 6; {
	case program == rpc.Mount && (procedure == 1 || procedure == 3 || procedure == 7):
		args.String("/card/p2")
	case program == rpc.Portmapper && takesMapping && version == 2:
		args.Uint32(uint32(rpc.NFS), 3, 6, 0)
	case program == rpc.Portmapper && takesMapping:
		args.Uint32(uint32(rpc.NFS), 3)
		args.String("tcp")
		args.String("127.0.0.1.1.1")
		args.String("")
	}
	return args.Bytes()
}

func callEverything(t *testing.T, network string) {
	t.Helper()
	for _, version := range []rpc.Version{2, 3} {
		c := dial(t, network, "127.0.0.1:2049", version)
		dir, err := c.Mount("/card/p2")
		testenv.Check(t, err)
		etc, _, _ := c.Lookup(dir, "etc")
		file, _, _ := c.Lookup(etc, "hostname")
		link, _, _ := c.Lookup(dir, "name")
		callEveryFileProcedure(t, c, dir, file, link)
		if _, err := c.Remove(dir, "soft"); err != nil {
			t.Errorf("the changes were refused: %v", err)
		}
		_, _ = c.Remove(dir, "device")
		// The failures have other bodies: with attributes, and without.
		callEveryFileProcedure(t, c, file, dir, dir)
		stale := append(nfsclient.Handle{1}, make([]byte, 31)...)
		callEveryFileProcedure(t, c, stale, stale, stale)
	}
	for _, service := range everyProcedure {
		address := map[bool]string{true: "127.0.0.1:111", false: "127.0.0.1:2049"}[service.program == rpc.Portmapper]
		c := dial(t, network, address, 0)
		for _, procedure := range service.procedures {
			if service.program != rpc.NFS || procedure == 0 || service.version == 2 && (procedure == 3 || procedure == 7) {
				_, err := c.Call(service.program, service.version, procedure, otherArguments(service.program, service.version, procedure))
				testenv.Check(t, err)
			}
		}
	}
}

// recordLab captures the lab's traffic, and returns a function that stops and gives the file.
func recordLab(t *testing.T) (stop func() string) {
	t.Helper()
	capture := filepath.Join(t.TempDir(), "lab.pcap")
	dumpcap := testenv.Command(t, "dumpcap", "-q", "-P", "-i", "any", "-f", "tcp or udp", "-w", capture)
	testenv.Check(t, dumpcap.Start())
	// A marked call that has reached the file shows that all before it have.
	flush := func(marker string) {
		c := dial(t, "udp", "127.0.0.1:2049", 3)
		await(t, "the capture", func() bool {
			_, _ = c.Mount(marker)
			data, _ := os.ReadFile(capture)
			return strings.Contains(string(data), marker)
		})
	}
	flush("/first-marker")
	return func() string {
		flush("/last-marker")
		testenv.Check(t, errors.Join(dumpcap.Process.Signal(syscall.SIGINT), dumpcap.Wait()))
		return capture
	}
}

// wellFormed fails on a malformed packet, and returns tshark for further questions.
func wellFormed(t *testing.T, capture string) (tshark func(args ...string) string) {
	t.Helper()
	// Left to guess, tshark takes some random ports and xids for those of other protocols.
	tshark = func(args ...string) string {
		return testenv.Run(t, "tshark", append([]string{"-r", capture, "-d", "udp.port==1-65535,rpc", "-d", "tcp.port==1-65535,rpc"}, args...)...)
	}
	if bad := tshark("-Y", "_ws.malformed || _ws.expert.severity == error || (rpc && data)"); bad != "" {
		t.Errorf("malformed:\n%s", bad)
	}
	return tshark
}

func TestTsharkFindsNoMalformedPacket(t *testing.T) {
	if !inLab(t) {
		return
	}
	tree := volumetest.Tree{testimage.Dir("etc"), testimage.File("etc/hostname", 6), testimage.Symlink("name", "etc/hostname")}
	image := testimage.Partitioned(t, "dos", testimage.FAT(t, mib, nil), testimage.Ext(t, 4*mib, tree))
	serve(t, "--rw", "card="+image)
	stopRecording := recordLab(t)
	callEverything(t, "tcp")
	callEverything(t, "udp")
	tshark := wellFormed(t, stopRecording())
	replies := tshark("-Y", "rpc.msgtyp == 1 && rpc.state_accept == 0", "-T", "fields", "-E", "occurrence=f",
		"-e", "ip.proto", "-e", "rpc.program", "-e", "rpc.programversion", "-e", "rpc.procedure")
	for _, service := range everyProcedure {
		for _, procedure := range service.procedures {
			for _, protocol := range []int{syscall.IPPROTO_TCP, syscall.IPPROTO_UDP} {
				if !strings.Contains(replies, fmt.Sprintf("%d\t%d\t%d\t%d\n", protocol, service.program, service.version, procedure)) {
					t.Errorf("no reply to %v %d procedure %d on IP protocol %d was captured", service.program, service.version, procedure, protocol)
				}
			}
		}
	}
}
