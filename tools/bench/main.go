//go:build linux && !(386 || arm || mips || mipsle)

// Command bench measures imgnfs beside NFS-Ganesha, and how it scales. docs/internals/performance.md has the method.
//
// It needs root and the source tree as its working folder, and runs in network, mount and process namespaces of its own.
package main

import (
	"flag"
	"log"
	"os"
	"os/exec"
	"strings"
	"syscall"
)

// dirVariable holds the folder for images, and tells the process that is inside the namespaces.
const dirVariable = "IMGNFS_BENCH_DIR"

type bench struct {
	program, dir string
	// With no workloads named, all of them run.
	servers, workloads []string
	// shrink divides the size of each workload.
	runs, shrink int
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	log.SetFlags(0)
	var b bench
	flag.StringVar(&b.program, "program", "./imgnfs", "the imgnfs to measure")
	flag.IntVar(&b.runs, "runs", 5, "runs of each server, taken in turn")
	flag.IntVar(&b.shrink, "shrink", 1, "divide the size of each workload by this, for a slow host")
	flag.Func("workloads", "run only these `names` of the ten", b.chooseWorkloads)
	parent := flag.String("dir", "/var/tmp", "where the images go; its disk is part of what is measured")
	servers := flag.String("servers", "ganesha,go-nfs,ext2,ext4,fat32,exfat", "what to compare; a format means imgnfs serving it, and FORMAT@PROGRAM another build")
	chart := flag.String("chart", "", "write the ratios to this SVG `file`")
	scale := flag.String("scale", "", "measure these instead: all, or some of "+strings.Join(scaleNames(), ","))
	flag.Parse()
	b.servers = strings.Split(*servers, ",")

	if b.dir = os.Getenv(dirVariable); b.dir == "" {
		os.Exit(runInside(*parent))
	}
	run("mount", "--make-rprivate", "/")
	run("mount", "-t", "proc", "proc", "/proc")
	run("ip", "link", "set", "lo", "up")
	if *scale != "" {
		b.scale(strings.Split(*scale, ","))
		return
	}
	results := b.compare(b.startAll(b.servers))
	results.print(os.Stdout)
	if *chart != "" {
		must(os.WriteFile(*chart, results.chart(), 0o644))
	}
}

// runInside starts this program again, so that its servers and mounts end with it.
func runInside(parent string) (exitCode int) {
	if os.Geteuid() != 0 {
		log.Fatal("the benchmark needs root, for its namespaces and a loop mount")
	}
	dir, err := os.MkdirTemp(absolute(parent), "imgnfs-bench")
	must(err)
	defer func() { must(os.RemoveAll(dir)) }()
	inside := exec.Command("/proc/self/exe", os.Args[1:]...)
	inside.Stdout, inside.Stderr, inside.Env = os.Stdout, os.Stderr, append(os.Environ(), dirVariable+"="+dir)
	inside.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID, Pdeathsig: syscall.SIGKILL}
	if err := inside.Run(); err != nil {
		log.Print(err)
		return 1
	}
	return 0
}

func (b bench) start(name string) *target {
	format, program, isOtherBuild := strings.Cut(name, "@")
	if isOtherBuild {
		b.program = program
	}
	switch {
	case name == "ganesha":
		return ganesha(b.makeImage("ext2", imageSize))
	case name == "nfsd":
		return nfsd(b.makeImage("ext2", imageSize))
	case name == "go-nfs":
		return b.serve(name, b.makeImage("ext2", imageSize), "--core=go-nfs")
	case formatters[format] == nil:
		log.Fatalf("-servers: %q is not ganesha, nfsd, go-nfs, ext2, ext4, fat32 or exfat", name)
	}
	return b.serve(name, b.makeImage(format, imageSize))
}

func (b bench) startAll(names []string) (targets []*target) {
	for _, name := range names {
		targets = append(targets, b.start(name))
	}
	return targets
}
