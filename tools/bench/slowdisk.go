//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

const slowDiskRate = 10 << 20

// throttle makes a control group whose writes to a device are slow, and returns its folder.
func throttle(device string) string {
	number, err := os.ReadFile(filepath.Join("/sys/block", filepath.Base(device), "dev"))
	must(err)
	parent, file, limit := "/sys/fs/cgroup/blkio", "blkio.throttle.write_bps_device", " "
	if _, err := os.Stat(parent); err != nil {
		parent, file, limit = "/sys/fs/cgroup", "io.max", " wbps="
	}
	group, err := os.MkdirTemp(parent, "imgnfs-bench")
	must(err)
	must(os.WriteFile(filepath.Join(group, file), []byte(strings.TrimSpace(string(number))+limit+strconv.Itoa(slowDiskRate)), 0))
	return group
}

// slowDisk prints the latency of GETATTR beside a streaming write to a slow device: of the file that is
// being written, and on the writer's connection.
func (b bench) slowDisk() {
	const mib = 100
	out, err := exec.Command("losetup", "--find", "--show", b.makeImage("ext2", imageSize)).Output()
	must(err)
	device := strings.TrimSpace(string(out))
	defer run("losetup", "--detach", device)
	group := throttle(device)
	defer run("rmdir", group)
	t := b.serve("ext2", device)
	defer t.stop()
	must(os.WriteFile(filepath.Join(group, "cgroup.procs"), []byte(strconv.Itoa(t.process.Process.Pid)), 0))

	s := t.connect()
	defer s.Close()
	file := s.first.make(create, s.first.find(s.root, "p1"), "file")
	r, written := rates{}, make(chan struct{})
	go func() {
		defer close(written)
		r.time("write", mib, func() {
			s.spread(mib<<20/s.chunk, 4, func(w *caller, i int) { w.write(file, i*s.chunk, content(i*s.chunk, s.chunk), unstable) })
			s.first.nfs(commit, on(file).u64(0).u32(0))
		})
	}()
	var took []time.Duration
	for w := s.caller(255); ; {
		select {
		case <-written:
			slices.Sort(took)
			fmt.Printf("beside a write at %.1f MiB/s, %d GETATTRs: median %v, p99 %v, worst %v\n",
				r["write"], len(took), took[len(took)/2], took[len(took)*99/100], took[len(took)-1])
			return
		case <-time.After(time.Millisecond):
			start := time.Now()
			w.nfs(getattr, on(file))
			took = append(took, time.Since(start).Round(time.Microsecond))
		}
	}
}
