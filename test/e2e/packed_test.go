//go:build linux

package e2e

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestArchivesAndPiecesAreWrittenThroughAnOverlay(t *testing.T) {
	t.Parallel()
	image := testimage.Ext(t, 8*mib, testimage.PortableTree(), "-t", "ext4")
	for name, c := range map[string]struct{ tool, script string }{
		"x.ova":    {"qemu-img", `qemu-img convert -f raw -O vmdk -o subformat=streamOptimized "$0" x.vmdk; echo '<Envelope/>' >x.ovf; tar cf x.ova x.ovf x.vmdk`},
		"x.tar.gz": {"tar", `cp --sparse=always "$0" disk.raw; tar --format=oldgnu -cSzf x.tar.gz disk.raw`},
		"x.001":    {"split", `split -a3 --numeric-suffixes=1 -b3000000 "$0" x.`},
		"x.xz":     {"xz", `xz -0 --block-size=1MiB <"$0" >x.xz`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testenv.Tool(t, c.tool)
			dir := t.TempDir()
			const use = `; echo hello >note; set -- --unpack-dir cache --overlay changes
				"$` + programVariable + `" cp "$@" note "$base:/boot"; "$` + programVariable + `" flatten "$@" "$base" flat`
			testenv.Run(t, "sh", "-ec", `cd "$1"; base=$2; `+c.script+use, image, dir, name)
			flat := filepath.Join(dir, "flat")
			testenv.Run(t, "e2fsck", "-fn", flat)
			expectText(t, testenv.Run(t, "debugfs", "-R", "cat /boot/note", flat), "hello")
			expectRefusal(t, []string{"cp", filepath.Join(dir, "note"), filepath.Join(dir, name) + ":/"}, "never written to", "--overlay")
		})
	}
}

func TestBlocksAreServedFromAFullCache(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	image := testimage.Blank(t, 0)
	testimage.Patch(t, image, 0, []byte(strings.Repeat("full", mib)))
	// The second run finds what the first has left, and no room at all.
	const script = `mount -t tmpfs -o size=2m none "$1"
		for run in 1 2; do
			"$0" flatten --replace --unpack-dir "$1" "$2" "$2.flat"; cmp "$2.flat" "$3"; ! cat /dev/zero 2>/dev/null >>"$1/filler"
		done`
	testenv.Run(t, "unshare", "--mount", "sh", "-ec", script, os.Getenv(programVariable), t.TempDir(), packAs(t, image, "xz -0 --block-size=1MiB -c IN"), image)
}

var (
	xzPeer  = flag.String("xz-peer", "", "another imgnfs `binary` for BenchmarkAnXZImage to time")
	xzImage = flag.String("xz-image", "", "`file` in which BenchmarkAnXZImage keeps its image between runs")
)

// makeXZImage packs a card of 1 GiB, with a boot partition and some 500 MB of Go's own files. Its blocks are those
// of xz -T at the usual level, which is much slower to pack.
func makeXZImage(b *testing.B, path string) {
	const script = `cd "$1"; mkdir -p root/etc; echo first >root/etc/hostname
		for copy in 1 2; do cp -rL "$(go env GOROOT)" root/go$copy; done; chmod -R u+w root
		truncate -s 1G disk.img; printf '2048,131072,c\n133120,,83\n' | sfdisk -q disk.img
		mkfs.fat -F16 --offset 2048 disk.img 65536; mke2fs -q -t ext4 -d root -E offset=68157440 disk.img 959M
		xz -0 -T0 --block-size=24MiB <disk.img >"$0.part"; mv "$0.part" "$0"; rm -r root disk.img`
	for _, tool := range []string{"go", "sfdisk", "mkfs.fat", "mke2fs", "xz"} {
		testenv.Tool(b, tool)
	}
	testenv.Run(b, "sh", "-ec", script, path, b.TempDir())
}

// BenchmarkAnXZImage starts each command with an empty cache.
func BenchmarkAnXZImage(b *testing.B) {
	image := *xzImage
	if image == "" {
		image = filepath.Join(b.TempDir(), "disk.img.xz")
	}
	if _, err := os.Stat(image); err != nil {
		makeXZImage(b, image)
	}
	measure := func(name, program, script string) {
		b.Run(name, func(b *testing.B) {
			var cpu time.Duration
			for b.Loop() {
				command := exec.CommandContext(b.Context(), "sh", "-ec", script, program, image)
				command.Dir, command.Stderr = b.TempDir(), os.Stderr
				testenv.Check(b, command.Run())
				cpu += command.ProcessState.UserTime() + command.ProcessState.SystemTime()
			}
			b.ReportMetric(cpu.Seconds()/float64(b.N), "cpu-s/op")
		})
	}
	measure("xz-d", "xz", `"$0" -dc "$1"`)
	for name, program := range map[string]string{"imgnfs": os.Getenv(programVariable), "peer": *xzPeer} {
		if program != "" {
			measure(name+"/first-file", program, `"$0" cat --unpack-dir cache "$1:/p2/etc/hostname" | grep -q first`)
			measure(name+"/flatten", program, `"$0" flatten --unpack-dir cache "$1" flat`)
			measure(name+"/every-file", program, `"$0" cp -r --unpack-dir cache "$1:/p2" out`)
		}
	}
}
