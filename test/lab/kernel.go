package lab

import (
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

//go:embed init.sh
var initScript string

var baseModules = []string{"virtio_pci", "virtio_net", "9pnet_virtio", "9p", "nfsv2", "nfsv3"}

var kernelParameters = []string{
	"console=ttyS0", "quiet", "panic=-1", "ipv6.disable=1",
	// The kernel's check of its timer fails on a busy host.
	"no_timer_check",
	// QEMU translates a program again for each address that it is loaded at.
	"norandmaps",
	// Hardening and self-tests are slow in an emulator.
	"mitigations=off", "init_on_alloc=0", "cryptomgr.notests",
}

// kernel is the package that scripts/fetch-guest-kernel unpacked.
type kernel struct{ root, version string }

func findKernel(t testing.TB) kernel {
	t.Helper()
	if runtime.GOARCH != "amd64" && runtime.GOARCH != "386" {
		testenv.Missing(t, "an x86 host, whose programs the guest can run")
	}
	cache, err := os.UserCacheDir()
	testenv.Check(t, err)
	root := filepath.Join(cache, "imgnfs", "guest")
	versions, _ := os.ReadDir(filepath.Join(root, "lib", "modules"))
	if len(versions) == 0 {
		testenv.Missing(t, "the guest's kernel (run scripts/fetch-guest-kernel)")
	}
	return kernel{root, versions[0].Name()}
}

// image prefers the unpacked kernel, since the emulator takes seconds to unpack one.
func (k kernel) image() string {
	unpacked := filepath.Join(k.root, "vmlinux")
	if _, err := os.Stat(unpacked); err == nil {
		return unpacked
	}
	return filepath.Join(k.root, "vmlinuz")
}

func (k kernel) qemuArguments(initrd string) []string {
	return []string{
		"-nodefaults", "-display", "none", "-no-reboot", "-m", "1024", "-serial", "stdio",
		"-kernel", k.image(), "-initrd", initrd, "-append", strings.Join(kernelParameters, " "),
		"-netdev", qemuNetwork, "-device", "virtio-net-pci,netdev=net,romfile=",
	}
}

// moduleFiles lists the modules and all that they need, in an order in which they can be loaded.
func (k kernel) moduleFiles(t testing.TB, modules []string) []string {
	t.Helper()
	// The host's own configuration would blacklist or redirect modules.
	options := []string{"--config", os.DevNull, "--dirname", k.root, "--set-version", k.version, "--show-depends", "--all"}
	var files []string
	for line := range strings.Lines(testenv.Run(t, "modprobe", slices.Concat(options, baseModules, modules)...)) {
		if file, ok := strings.CutPrefix(strings.TrimSpace(line), "insmod "); ok && !slices.Contains(files, file) {
			files = append(files, file)
		}
	}
	return files
}

// initrd packs init.sh with what it reads, and returns the archive's path.
func (k kernel) initrd(t testing.TB, modules []string, dir string) string {
	t.Helper()
	root, names := t.TempDir(), []string{"bin", "modules"}
	for _, name := range names {
		testenv.Check(t, os.Mkdir(filepath.Join(root, name), 0o755))
	}
	add := func(name, content string) {
		testenv.Check(t, os.WriteFile(filepath.Join(root, name), []byte(content), 0o755))
		names = append(names, name)
	}
	addCopy := func(name, source string) {
		content, err := os.ReadFile(source)
		testenv.Check(t, err)
		add(name, string(content))
	}
	add("init", initScript)
	add("address", GuestAddress+prefixLength)
	add("dir-path", dir)
	addCopy("bin/busybox", testenv.Tool(t, "busybox"))
	for i, file := range k.moduleFiles(t, modules) {
		addCopy(fmt.Sprintf("modules/%03d-%s", i, filepath.Base(file)), file)
	}
	archive := filepath.Join(root, "initrd.cpio")
	testenv.RunWithInput(t, strings.Join(names, "\n")+"\n", "cpio", "--create", "--format=newc", "--directory", root, "--file", archive)
	return archive
}
