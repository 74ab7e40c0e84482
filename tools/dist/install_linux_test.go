package main

import (
	"bufio"
	"debug/elf"
	"flag"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var install = flag.Bool("install", false, "run the slow tests, which build, install and run a release")

func slow(t *testing.T) {
	t.Helper()
	if !*install {
		t.Skip("needs -install: see make test-dist")
	}
}

// built returns the folder of a release for this host.
func built(t *testing.T, r release) string {
	t.Helper()
	host, err := choosePlatforms("linux/" + runtime.GOARCH)
	testenv.Check(t, err)
	out := t.TempDir()
	testenv.Check(t, r.write(out, host))
	return out
}

func shell(t *testing.T, script string, args ...string) string {
	t.Helper()
	return testenv.Run(t, "sh", append([]string{"-ec", "exec 2>&1\n" + script, "sh"}, args...)...)
}

// newImage makes disk.img, where every user can read it.
func newImage(t *testing.T) string {
	t.Helper()
	image := testimage.FAT(t, 4*testimage.MiB, testimage.PortableTree())
	shell(t, `chmod a+rX "$1" "${1%/*}" "${1%/*/*}"`, image)
	return image
}

// expectServing starts a server far from the checkout, and reads a file from its /sample with libnfs.
func expectServing(t *testing.T, server *exec.Cmd) {
	t.Helper()
	var log testenv.Log
	server.Args = append(server.Args, "--listen=127.0.0.1:0", "--portmap=off", "--control=off")
	server.Dir, server.Stderr = "/", &log
	stdout, err := server.StdoutPipe()
	testenv.Check(t, err)
	testenv.Check(t, server.Start())
	banner, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatalf("the server did not start: %v: %s", server.Wait(), &log)
	}
	_, port, _ := strings.Cut(strings.Fields(banner)[2], ":")
	got := testenv.Run(t, "nfs-cat", "nfs://127.0.0.1/sample/boot/kernel.img?version=3&nfsport="+port+"&mountport="+port)
	if got != string(testimage.Noise("boot/kernel.img", 400_001)) {
		t.Errorf("the file differs, and has %d bytes", len(got))
	}
	testenv.Check(t, server.Process.Signal(syscall.SIGTERM))
	if err := server.Wait(); err != nil {
		t.Errorf("%v: %s", err, &log)
	}
}

func TestGoInstallFromAGitURL(t *testing.T) {
	slow(t)
	dir := t.TempDir()
	clone := filepath.Join(dir, "imgnfs.git")
	testenv.Run(t, "git", "clone", "--quiet", "--bare", "--no-tags", sample.source, clone)
	testenv.Run(t, "git", "-C", clone, "tag", "--no-sign", "v0.1.0")
	_, err := output(dir, []string{
		"GOBIN=" + dir, "GOMODCACHE=" + filepath.Join(dir, "modules"), "GOPRIVATE=github.com/imgnfs",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + clone + ".insteadOf", "GIT_CONFIG_VALUE_0=https://github.com/imgnfs/imgnfs",
	}, "go", "install", "-modcacherw", "github.com/imgnfs/imgnfs/cmd/imgnfs@latest")
	testenv.Check(t, err)

	program := filepath.Join(dir, "imgnfs")
	expectText(t, testenv.Run(t, program, "version"), "imgnfs v0.1.0 ")
	expectServing(t, testenv.Command(t, program, "serve", "sample="+newImage(t)))
}

func TestAReleaseIsReproducibleAndItsArchiveServes(t *testing.T) {
	slow(t)
	first := built(t, sample)

	elsewhere := sample
	elsewhere.source = filepath.Join(t.TempDir(), "copy")
	defer syscall.Umask(syscall.Umask(0o077))
	shell(t, `mkdir "$2"; cp -r "$1"/* "$2"`, sample.source, elsewhere.source)
	t.Setenv("TZ", "Asia/Tokyo")
	t.Setenv("GOAMD64", "v3")
	testenv.Run(t, "diff", "-r", first, built(t, elsewhere))

	expectText(t, shell(t, `cd "$1"; sha256sum -c SHA256SUMS; tar --strip-components=1 -xf *.tar.gz`, first), ".tar.gz: OK", ".deb: OK")
	program := filepath.Join(first, "imgnfs")
	linked, err := elf.Open(program)
	testenv.Check(t, err)
	defer linked.Close()
	if linked.Section(".dynamic") != nil {
		t.Error("the program is not static")
	}
	expectText(t, testenv.Run(t, program, "version"), "imgnfs v1.2.3-rc.1 ")
	expectServing(t, testenv.Command(t, program, "serve", "sample="+newImage(t)))
}

// disposableSystem puts a layer over the system's folders that ends with the lab. It returns what a
// stand-in for a running systemd was asked since the last call.
func disposableSystem(t *testing.T) (asked func() string) {
	t.Helper()
	testenv.Tool(t, "systemd-sysusers")
	shell(t, `
		for dir in etc usr var; do
			mkdir -p "$1/$dir/upper" "$1/$dir/work"
			mount -t overlay -o "lowerdir=/$dir,upperdir=$1/$dir/upper,workdir=$1/$dir/work" overlay "/$dir"
		done
		mkdir -p /run/systemd/system
		rm -f /usr/sbin/policy-rc.d
		mv "$2" /usr/bin/systemctl.real
		printf '#!/bin/sh\necho "$*" >>/run/asked\n' >"$2"
		chmod +x "$2"`, t.TempDir(), testenv.Tool(t, "systemctl"))
	return func() string { return shell(t, "touch /run/asked; cat /run/asked; rm /run/asked") }
}

func TestTheLifeOfADebianPackage(t *testing.T) {
	slow(t)
	if !lab.Enter(t) {
		return
	}
	final := sample
	final.version = "1.2.3"
	older, newer, image := built(t, sample), built(t, final), newImage(t)
	asked := disposableSystem(t)
	step := func(script, wantAsked string) string {
		t.Helper()
		said := shell(t, script, older, newer, image)
		if got := asked(); got != wantAsked {
			t.Errorf("%s: systemd was asked %q, want %q", script, got, wantAsked)
		}
		return said
	}
	const link = "/etc/systemd/system/multi-user.target.wants/imgnfs.service"

	step(`dpkg --no-triggers -i "$1"/*.deb; test ! -L `+link+`; test -z "$(grep '^[^#]' /etc/imgnfs/exports)$(dpkg --verify imgnfs)"`, "daemon-reload\n")
	step(`echo "sample=$3 127.0.0.1" >>/etc/imgnfs/exports; systemctl.real --root=/ enable imgnfs; test -L `+link, "")
	expectText(t, step(`dpkg --no-triggers -i "$2"/*.deb; /usr/bin/imgnfs version`, "daemon-reload\ntry-restart imgnfs.service\n"), "imgnfs v1.2.3 ")
	expectServing(t, testenv.Command(t, "setpriv", "--reuid=imgnfs", "--regid=imgnfs", "--clear-groups",
		"/usr/bin/imgnfs", "serve", "--exports=/etc/imgnfs/exports"))
	step(`dpkg --no-triggers -r imgnfs; test ! -e /usr/bin/imgnfs; grep sample= /etc/imgnfs/exports`, "stop imgnfs.service\ndaemon-reload\n")

	const worthless = `mkdir -p /var/lib/imgnfs/devices /var/lib/imgnfs/locks /var/cache/imgnfs/unpacked
		touch /var/lib/imgnfs/locks/a.json /var/cache/imgnfs/unpacked/a.img
		`
	expectText(t, step(worthless+`cd /var/lib/imgnfs; touch devices/card.log devices/card.table pi.cow
		dpkg --no-triggers -P imgnfs
		ls devices/card.log devices/card.table pi.cow
		for gone in locks /var/cache/imgnfs /etc/imgnfs `+link+`; do test ! -e $gone -a ! -L $gone; done`, "daemon-reload\n"), "it holds a redo log")
	step(`rm -r /var/lib/imgnfs; `+worthless+`dpkg --no-triggers -i "$2"/*.deb; dpkg --no-triggers -P imgnfs; test ! -e /var/lib/imgnfs`,
		"daemon-reload\nstop imgnfs.service\ndaemon-reload\n")
}
