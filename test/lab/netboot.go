package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
)

const klibcFolder = "/usr/lib/klibc/bin"

// Netboot boots a Linux machine at [GuestAddress] whose root is an export of this host's, mounted
// writable by klibc's nfsmount as Debian's initramfs does. It returns the console's text once the
// root's /sbin/init has powered the machine off.
func Netboot(t testing.TB, export string) string {
	t.Helper()
	needLab(t)
	files := map[string]string{"bin/busybox": testenv.Tool(t, "busybox")}
	for _, name := range []string{"ipconfig", "nfsmount", "run-init"} {
		files["klibc/"+name] = testenv.Tool(t, filepath.Join(klibcFolder, name))
	}
	libraries, _ := filepath.Glob("/usr/lib/klibc-*.so")
	for _, library := range libraries {
		files["lib/"+filepath.Base(library)], files["usr/lib/"+filepath.Base(library)] = library, library
	}
	linux, root := findKernel(t), t.TempDir()
	for i, file := range linux.moduleFiles(t, nil) {
		files[fmt.Sprintf("modules/%03d-%s", i, filepath.Base(file))] = file
	}
	for name, source := range files {
		testenv.Run(t, "install", "-D", source, filepath.Join(root, name))
	}
	testenv.Check(t, os.WriteFile(filepath.Join(root, "init"), fmt.Appendf(nil, `#!/bin/busybox sh
		set -e
		/bin/busybox --install -s /bin
		for module in /modules/*; do insmod "$module"; done
		mkdir -p /proc /root
		mount -t proc proc /proc
		/klibc/ipconfig ip=%s:::255.255.255.0::eth0:off
		/klibc/nfsmount -o nolock,rw %s:%s /root
		umount /proc
		mount -t devtmpfs devtmpfs /root/dev
		exec /klibc/run-init /root /sbin/init
		`, GuestAddress, HostAddress, export), 0o755))
	archive := filepath.Join(t.TempDir(), "initrd.cpio")
	testenv.RunWithInput(t, testenv.Run(t, "find", root, "-mindepth", "1", "-printf", `%P\n`),
		"cpio", "--create", "--format=newc", "--directory", root, "--file", archive)

	var console strings.Builder
	qemu := testenv.Command(t, "qemu-system-x86_64", linux.qemuArguments(archive)...)
	qemu.Stdout, qemu.Stderr = &console, &console
	testenv.Check(t, qemu.Start())
	defer time.AfterFunc(defaultTimeout, func() { _ = qemu.Process.Kill() }).Stop()
	if err := qemu.Wait(); err != nil {
		t.Fatalf("QEMU: %v\n%s", err, tail(console.String()))
	}
	return console.String()
}
