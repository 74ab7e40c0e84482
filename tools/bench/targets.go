//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	exportPath = "/disk"
	imageSize  = 2 << 30
)

// target is a running server.
type target struct {
	name                     string
	nfsAddress, mountAddress string
	export                   string
	// connections is how many a session has, if more than one.
	connections int
	// process is nil for the kernel's server.
	process *exec.Cmd
	// release undoes what starting took, once the process has ended.
	release func()
}

func run(command ...string) {
	if out, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		must(fmt.Errorf("%v: %w\n%s", command, err, out))
	}
}

var formatters = map[string][]string{
	"ext2":  {"mke2fs", "-q", "-t", "ext2", "-b", "4096"},
	"ext4":  {"mke2fs", "-q", "-t", "ext4", "-b", "4096"},
	"fat32": {"mkfs.fat", "-F", "32"},
	"exfat": {"mkfs.exfat"},
}

// makeImage formats a sparse file.
func (b bench) makeImage(format string, size int64, options ...string) string {
	file, err := os.CreateTemp(b.dir, format+"-*.img")
	must(err)
	must(errors.Join(file.Truncate(size), file.Close()))
	run(append(append(formatters[format], options...), file.Name())...)
	return file.Name()
}

// serve starts imgnfs, writable, on a free port.
func (b bench) serve(name, image string, flags ...string) *target {
	t := &target{name: name, export: exportPath, release: func() {}}
	t.process = exec.Command(b.program, append([]string{
		"serve", "--rw", "--listen=127.0.0.1:0", "--portmap=off", "--control=off", "--state=" + b.dir, exportPath + "=" + image,
	}, flags...)...)
	t.process.Stderr = os.Stderr
	out, err := t.process.StdoutPipe()
	must(err)
	must(t.process.Start())
	banner, err := bufio.NewReader(out).ReadString('\n')
	must(err)
	t.nfsAddress = strings.Fields(banner)[2]
	t.mountAddress = t.nfsAddress
	return t
}

const ganeshaConfig = `NFS_CORE_PARAM { Protocols = 3; NFS_Port = 3049; MNT_Port = 3050; Enable_NLM = false;
  Enable_RQUOTA = false; mount_path_pseudo = true; }
NFSv4 { Graceless = true; RecoveryRoot = /run/ganesha; }
EXPORT { Export_Id = 1; Path = /run/disk; Pseudo = %s; Access_Type = RW; Squash = None;
  Protocols = 3; SecType = sys; FSAL { Name = VFS; } }
`

// ganesha serves a kernel mount of a device, or a loop mount of an image.
func ganesha(image string) *target {
	run("mount", "-t", "tmpfs", "run", "/run")
	run("mkdir", "/run/ganesha", "/run/rpcbind", "/run/disk")
	must(os.WriteFile("/run/ganesha/conf", fmt.Appendf(nil, ganeshaConfig, exportPath), 0o600))
	run("rpcbind")
	t := &target{
		name: "ganesha", export: exportPath, nfsAddress: "127.0.0.1:3049", mountAddress: "127.0.0.1:3050", release: func() {},
		// The mount is Ganesha's alone, and ends with it. This process must not be the one to unmount a [card].
		process: exec.Command("unshare", "--mount", "sh", "-ec",
			`mount "$0" /run/disk; exec ganesha.nfsd -F -f /run/ganesha/conf -L /run/ganesha/log -p /run/ganesha/pid`, image),
	}
	t.process.Stderr = os.Stderr
	must(t.process.Start())
	for start := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		log, _ := os.ReadFile("/run/ganesha/log")
		if strings.Contains(string(log), "NFS SERVER INITIALIZED") {
			return t
		} else if time.Since(start) > time.Minute {
			must(fmt.Errorf("NFS-Ganesha did not start:\n%s", log))
		}
	}
}

func (t *target) stop() {
	if t.process != nil {
		must(t.process.Process.Signal(syscall.SIGTERM))
		must(t.process.Wait())
	}
	t.release()
}

// processorTime is what all the server's threads have used.
func (t *target) processorTime() time.Duration {
	if t.process == nil {
		return 0
	}
	// This is clock_getcpuclockid(3).
	const scheduler = 2
	var used unix.Timespec
	must(unix.ClockGettime(int32(^t.process.Process.Pid<<3|scheduler), &used))
	return time.Duration(used.Nano())
}

// memory returns a figure of /proc/PID/status, such as VmHWM, in MiB.
func (t *target) memory(field string) float64 {
	status, err := os.ReadFile(filepath.Join("/proc", strconv.Itoa(t.process.Process.Pid), "status"))
	must(err)
	_, rest, _ := strings.Cut(string(status), field+":")
	kib, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	must(err)
	return kib / 1024
}
