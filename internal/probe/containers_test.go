package probe_test

import (
	"io"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/internal/testenv"
	"github.com/imgnfs/imgnfs/internal/testimage"
)

func expectContainer(t *testing.T, r io.ReaderAt, want, tool string) {
	t.Helper()
	if name, remedy := probe.Container(r); name != want || !strings.Contains(remedy, tool) {
		t.Errorf("got %q and %q, want %q and a remedy with %s", name, remedy, want, tool)
	}
}

func TestContainerOfRealArchives(t *testing.T) {
	for tool, want := range map[string]string{
		"xz": "xz", "gzip": "gzip", "zstd": "zstd", "pzstd": "zstd", "bzip2": "bzip2", "zip": "zip",
	} {
		t.Run(tool, func(t *testing.T) {
			expectContainer(t, strings.NewReader(testenv.RunWithInput(t, "a disk", tool)), want, want)
		})
	}
}

// file(1) vouches for these headers.
func TestContainerOfHeaders(t *testing.T) {
	for _, c := range []struct {
		want, tool, description string
		header                  pieces
	}{
		{"qcow2", "qemu-img", "QCOW", pieces{0: "QFI\xfb\x00\x00\x00\x03"}},
		{"VMDK", "qemu-img", "VMware", pieces{0: "KDMV\x01"}},
		{"VHDX", "qemu-img", "Disk Image eXtended", pieces{0: "vhdxfile", 64 << 10: "head"}},
		{"Android sparse", "simg2img", "Android sparse", pieces{0: "\x3a\xff\x26\xed\x01"}},
	} {
		t.Run(c.want, func(t *testing.T) {
			path := c.header.write(t)
			if got := testenv.Run(t, "file", "--brief", path); !strings.Contains(got, c.description) {
				t.Fatalf("file says %q, want %q", got, c.description)
			}
			expectContainer(t, testimage.Region(t, path, nil), c.want, c.tool)
		})
	}
}
