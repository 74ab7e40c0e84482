package main

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const (
	card = "../../adapter/testdata/card.img"
	mib  = 1 << 20
)

func TestMain(m *testing.M) { testenv.RunWithOwnState(m) }

func namesIn(t *testing.T, dir string) string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	testenv.Check(t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return strings.Join(names, " ")
}

type result struct {
	code           int
	stdout, stderr string
}

// imgnfs runs a command. A server stops as soon as it has started.
func imgnfs(t *testing.T, args ...string) result {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var stdout, stderr testenv.Log
	var out io.Writer = &stdout
	if len(args) > 0 && args[0] == "serve" {
		out = io.MultiWriter(out, onWrite(cancel))
		args = append([]string{"serve", "--portmap=off", "--listen=127.0.0.1:0"}, args[1:]...)
	}
	return result{run(ctx, args, out, &stderr), stdout.String(), stderr.String()}
}

type onWrite func()

func (f onWrite) Write(p []byte) (int, error) {
	f()
	return len(p), nil
}

func (r result) expect(t *testing.T, code int, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(r.stdout+r.stderr, want) {
			t.Errorf("%q is missing from:\n%s%s", want, r.stdout, r.stderr)
		}
	}
	if r.code != code {
		t.Errorf("exit code %d, want %d:\n%s%s", r.code, code, r.stdout, r.stderr)
	}
}

func (r result) expectOneLine(t *testing.T, cause, remedy string) {
	t.Helper()
	r.expect(t, 1, cause, remedy)
	if strings.Count(r.stderr, "\n") != 1 || r.stdout != "" {
		t.Errorf("want one line on standard error, got:\n%s%s", r.stdout, r.stderr)
	}
}

func writeFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	testenv.Check(t, os.WriteFile(path, data, 0o644))
	return path
}

func TestABadImageGivesOneLineWithCauseAndRemedy(t *testing.T) {
	for _, c := range []struct{ path, cause, remedy string }{
		{filepath.Join(t.TempDir(), "gone\n.img"), `gone\n.img`, "check the path"},
		{writeFile(t, "empty.img", nil), "it is empty", "download or copy finished"},
		{writeFile(t, "tiny.img", []byte("x")), "no known file system", "FAT12/16/32, exFAT, NTFS, ext2/3/4"},
		{writeFile(t, "noise.img", testimage.Noise("", mib)), "no known file system", "FAT12/16/32, exFAT, NTFS, ext2/3/4"},
		{writeFile(t, "disk.vhdx", []byte("vhdxfile")), "VHDX file is damaged or cut short", "copy it again"},
		{writeFile(t, "disk.E01", []byte("EVF\x09\x0d\x0a\xff\x00")), "E01", "ewfexport"},
		{t.TempDir(), "it is a folder", "give a disk image"},
	} {
		for _, command := range []string{"serve", "info", "ls"} {
			imgnfs(t, command, c.path).expectOneLine(t, c.cause, c.remedy)
		}
	}
}

func TestAForeignImageIsNamed(t *testing.T) {
	swap := testimage.Blank(t, mib)
	testenv.Run(t, "mkswap", swap)
	imgnfs(t, "serve", swap).expectOneLine(t, "swap is not supported", "ext2/3/4")
	imgnfs(t, "info", swap).expect(t, 0, "swap is not supported")
	both := testimage.Partitioned(t, "gpt", swap, testimage.FAT(t, mib, nil))
	imgnfs(t, "serve", both).expect(t, 0, "not served: swap is not supported", "/disk/p2  FAT12")
	imgnfs(t, "ls", both+":/p1").expectOneLine(t, "swap is not supported", "ext2/3/4")
}

func TestAPortInUseGivesOneLineWithCauseAndRemedy(t *testing.T) {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer udp.Close()
	for _, address := range []string{tcp.Addr().String(), udp.LocalAddr().String()} {
		imgnfs(t, "serve", "--listen", address, card).expectOneLine(t, address, "choose another with --listen")
	}
	imgnfs(t, "serve", "--metrics", tcp.Addr().String(), card).expectOneLine(t, tcp.Addr().String(), "choose another with --metrics")
}

func TestBadArgumentsGiveOneLineWithCauseAndRemedy(t *testing.T) {
	for _, c := range []struct{ args, cause, remedy string }{
		{"serve", "at least one image", "imgnfs serve --help"},
		{"serv", "unknown command", "imgnfs --help"},
		{"help serv", "unknown command", "imgnfs --help"},
		{"completion tcsh", "one of bash", "imgnfs completion --help"},
		{"serve --nope CARD", "unknown flag", "imgnfs serve --help"},
		{"serve --listen :0 CARD", "beyond loopback", "--allow"},
		{"serve --allow 10.0.0.300 CARD", "not a client", "192.168.1.0/24"},
		{"serve --portmap on CARD", `no mode "on"`, "auto or off"},
		{"serve --core go-nfs --allow ::1 CARD", "root_squash", "no_root_squash"},
		{"serve --codepage 7 CARD", "--codepage", "850"},
		{"serve --timezone Mars CARD", "not a time zone", "Europe/Berlin"},
		{"serve CARD CARD", "another image has that name", "NAME=IMAGE"},
		{"cat CARD:/config.txt", "no such partition", "imgnfs info"},
		{"cat CARD:/p1/nope", "no such file", "imgnfs ls"},
		{"cat CARD:/p1", "is a directory", "imgnfs ls"},
	} {
		imgnfs(t, strings.Fields(strings.ReplaceAll(c.args, "CARD", card))...).expectOneLine(t, c.cause, c.remedy)
	}
}

func TestServePrintsExportsAndAMountCommand(t *testing.T) {
	imgnfs(t, "serve", card, "it's="+card).expect(t, 0,
		"/card/p1  FAT12", "/it's/p2  ext2", ",mountport=", " 127.0.0.1:/card ", `'127.0.0.1:/it'\''s'`, "U-Boot")
}

func TestInfoAsJSON(t *testing.T) {
	var got, want map[string]any
	testenv.Check(t, json.Unmarshal([]byte(imgnfs(t, "info", "--json", card).stdout), &got))
	golden, err := os.ReadFile("testdata/info.json")
	testenv.Check(t, err)
	testenv.Check(t, json.Unmarshal(golden, &want))
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestAJournalThatNeedsRecoveryIsReported(t *testing.T) {
	path := testimage.Ext(t, 8*mib, nil, "-t", "ext4")
	testenv.Run(t, "debugfs", "-w", "-R", "feature needs_recovery", path)
	for _, command := range []string{"serve", "info", "ls"} {
		imgnfs(t, command, path).expect(t, 0, "journal")
	}
	imgnfs(t, "info", "--json", path).expect(t, 0, `"writable": true`, `"unfinished"`)
	imgnfs(t, "serve", "--rw", path).expect(t, 0, " writable")
}

func TestCodePageAndTimeZone(t *testing.T) {
	path := testimage.FAT(t, mib, volumetest.Tree{testimage.File("ABC", 0)})
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	testimage.Patch(t, path, int64(strings.Index(string(data), "ABC     ")), []byte{0x86})
	imgnfs(t, "ls", path).expect(t, 0, "åBC\n")
	imgnfs(t, "ls", "--codepage", "866", path).expect(t, 0, "ЖBC\n")

	for zone, hoursEast := range map[string]float64{"UTC": 0, "+05:30": 5.5, "America/New_York": -5} {
		target := filepath.Join(t.TempDir(), "copy")
		imgnfs(t, "cp", "--timezone", zone, path+":/åBC", target).expect(t, 0)
		info, err := os.Stat(target)
		testenv.Check(t, err)
		if got := testimage.Stamp.Sub(info.ModTime()).Hours(); got != hoursEast {
			t.Errorf("%s: the time is off by %v hours, want %v", zone, got, hoursEast)
		}
	}
}

func TestNamesFromAnImageStayText(t *testing.T) {
	path := testimage.Ext(t, mib, volumetest.Tree{testimage.Symlink("\x1b[2J", "\a")}, "-L", "\x1b]0;x")
	for _, args := range [][]string{{"ls"}, {"ls", "-l"}, {"info"}, {"info", "--json"}, {"serve"}} {
		if r := imgnfs(t, append(args, path)...); r.code != 0 || strings.ContainsAny(r.stdout, "\x1b\a") || !strings.Contains(r.stdout, "1b") {
			t.Errorf("%v: %+q", args, r.stdout)
		}
	}
}

func TestLsAndCat(t *testing.T) {
	image, err := os.ReadFile(card)
	testenv.Check(t, err)
	for args, want := range map[string]string{
		"ls CARD":                               "p1\np2\n",
		"ls CARD:p2":                            "etc\nlost+found\nname\n",
		"ls CARD:/p1/CONFIG.TXT":                "CONFIG.TXT\n",
		"cat CARD:/p2/name CARD:/p1/config.txt": "board\nkernel=vmlinuz\n",
	} {
		words := strings.Fields(args)
		for i := range words {
			words[i] = strings.Replace(words[i], "CARD", writeFile(t, "a=b c.img", image), 1)
		}
		if r := imgnfs(t, words...); r != (result{0, want, ""}) {
			t.Errorf("%s: got %+v", args, r)
		}
	}
	imgnfs(t, "ls", "-l", card+":/p2").expect(t, 0, "drwx------   2     0     0      12288 2021-03-0", " name -> etc/hostname\n")
	imgnfs(t, "cat", card+":/p1/nope", card+":/p2/name").expect(t, 1, "board\n", "nope")
}

func TestHelpVersionAndCompletion(t *testing.T) {
	for _, command := range []string{"serve", "demo", "status", "health", "eject", "reload", "info", "ls", "cat", "cp", "version"} {
		imgnfs(t, "help", command).expect(t, 0, "Examples:\n", "  imgnfs "+command)
	}
	imgnfs(t, "version").expect(t, 0, "imgnfs ", " go1.")
	imgnfs(t, "completion", "bash").expect(t, 0, "complete ")
	imgnfs(t, "__complete", "serve", "--core", "").expect(t, 0, "native\ngo-nfs\n")
}
