//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/internal/printable"
)

const smallMemory = 256 << 20

// smallMachine is control groups that give one core and smallMemory, with no swap. Version 1 needs two of them.
type smallMachine struct {
	groups []string
	// events is the file that counts the processes which were killed for memory.
	events string
}

func newSmallMachine() (m smallMachine) {
	var usable unix.CPUSet
	must(unix.SchedGetaffinity(0, &usable))
	core, memory := 0, strconv.Itoa(smallMemory)
	for !usable.IsSet(core) {
		core++
	}
	add := func(parent string) string {
		group := filepath.Join(parent, "imgnfs-bench-small")
		// A run that failed has left its group.
		_ = os.Remove(group)
		must(os.Mkdir(group, 0o755))
		m.groups = append(m.groups, group)
		return group
	}
	set := func(group, file, value string) error {
		return os.WriteFile(filepath.Join(group, file), []byte(value), 0)
	}
	// The files for swap are absent if the kernel does not account for it.
	if nodes, err := os.ReadFile("/sys/fs/cgroup/cpuset/cpuset.mems"); err == nil {
		cores, group := add("/sys/fs/cgroup/cpuset"), add("/sys/fs/cgroup/memory")
		must(set(cores, "cpuset.mems", string(nodes)))
		must(set(cores, "cpuset.cpus", strconv.Itoa(core)))
		must(set(group, "memory.limit_in_bytes", memory))
		_ = set(group, "memory.memsw.limit_in_bytes", memory)
		m.events = filepath.Join(group, "memory.oom_control")
	} else {
		group := add("/sys/fs/cgroup")
		must(set(group, "cpuset.cpus", strconv.Itoa(core)))
		must(set(group, "memory.max", memory))
		_ = set(group, "memory.swap.max", "0")
		m.events = filepath.Join(group, "memory.events")
	}
	return m
}

// holding returns a bench whose servers join the groups before they start, since that is when they look for limits.
func (m smallMachine) holding(b bench) bench {
	script := "#!/bin/sh -e\n"
	for _, group := range m.groups {
		script += "echo 0 >" + printable.Word(filepath.Join(group, "cgroup.procs")) + "\n"
	}
	script += "exec " + printable.Word(b.program) + ` "$@"` + "\n"
	b.program = filepath.Join(b.dir, "small-imgnfs")
	must(os.WriteFile(b.program, []byte(script), 0o700))
	return b
}

func (m smallMachine) remove() {
	events, err := os.ReadFile(m.events)
	must(err)
	for _, group := range m.groups {
		must(os.Remove(group))
	}
	if !strings.Contains(string(events), "oom_kill 0\n") {
		log.Fatalf("a process was killed for memory:\n%s", events)
	}
}

// small compares a server that has one core and 256 MiB with one that has the whole host, and then has it make a
// million files. The host's cache of the image counts against that memory, so large reads come from the disk.
func (b bench) small() {
	machine := newSmallMachine()
	confined := machine.holding(b)
	t := confined.start("ext4")
	t.name = "small"
	b.compare([]*target{b.start("ext4"), t}).print(os.Stdout)
	fmt.Printf("peak resident size %d MiB\n", t.process.ProcessState.SysUsage().(*syscall.Rusage).Maxrss>>10)
	for _, format := range memoryFormats {
		confined.manyFiles(format, 1000, false)
	}
	machine.remove()
	fmt.Println("nothing was killed for memory")
}
