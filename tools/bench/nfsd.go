//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/imgnfs/imgnfs/internal/printable"
)

// besideNFSD compares imgnfs with Linux's own server. Few hosts can spare that, so the client and both servers
// run in one emulated guest, with the images in its memory.
func (b bench) besideNFSD() {
	self, err := os.Executable()
	must(err)
	command := []string{self, "-program", absolute(b.program), "-dir", "/run/tmp", "-servers", "nfsd,ext2", "-shrink", "10", "-runs", fmt.Sprint(b.runs)}
	if len(b.workloads) > 0 {
		command = append(command, "-workloads", strings.Join(b.workloads, ","))
	}
	for i, word := range command {
		command[i] = printable.Word(word)
	}
	fmt.Println("These rates are emulated: only their ratios mean anything.")
	guest := exec.Command("go", "test", "-count=1", "-timeout=0", "-v", "github.com/imgnfs/imgnfs/tools/bench/guest", "-script", strings.Join(command, " "))
	guest.Stdout, guest.Stderr = os.Stdout, os.Stderr
	must(guest.Run())
}

func absolute(path string) string {
	path, err := filepath.Abs(path)
	must(err)
	return path
}

// nfsd has the kernel serve a loop mount of the image, with its default of eight threads. Its export is "sync",
// which is also the default, so it flushes what imgnfs does.
func nfsd(image string) *target {
	const folder = "/run/nfsd"
	run("mount", "-t", "tmpfs", "state", "/var/lib/nfs")
	run("touch", "/var/lib/nfs/etab")
	run("mount", "-t", "nfsd", "nfsd", "/proc/fs/nfsd")
	run("mkdir", "-p", folder, "/run/rpcbind")
	run("mount", "-o", "loop", image, folder)
	run("rpcbind")
	run("exportfs", "-i", "-o", "rw,sync,insecure,no_root_squash,no_subtree_check,fsid=1", "127.0.0.1:"+folder)
	run("rpc.mountd", "--port", "4050", "--no-nfs-version", "4")
	run("rpc.nfsd", "--port", "4049", "--no-nfs-version", "4", "8")
	return &target{name: "nfsd", export: folder, nfsAddress: "127.0.0.1:4049", mountAddress: "127.0.0.1:4050", release: func() {
		run("rpc.nfsd", "0")
		run("exportfs", "-au")
		run("umount", folder)
	}}
}
