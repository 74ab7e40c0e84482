package testimage

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// VirtualDisks has the options of qemu-img convert for each kind of container that it makes, by a name that suits an export.
var VirtualDisks = map[string]string{
	"vhdx-dynamic":      "-O vhdx -o block_size=1M",
	"vhdx-fixed":        "-O vhdx -o subformat=fixed,block_size=2M,block_state_zero=off",
	"vhd-dynamic":       "-O vpc",
	"vhd-exact":         "-O vpc -o force_size",
	"vhd-fixed":         "-O vpc -o subformat=fixed",
	"vmdk-sparse":       "-O vmdk",
	"vmdk-zeroed":       "-O vmdk -o zeroed_grain=on,compat6=on",
	"vmdk-stream":       "-O vmdk -o subformat=streamOptimized",
	"vmdk-flat":         "-O vmdk -o subformat=monolithicFlat",
	"vmdk-split-sparse": "-O vmdk -o subformat=twoGbMaxExtentSparse",
	"vmdk-split-flat":   "-O vmdk -o subformat=twoGbMaxExtentFlat",
	"vdi-dynamic":       "-O vdi",
	"vdi-static":        "-O vdi -o static=on",
	"qcow2":             "-O qcow2",
	"qcow":              "-O qcow",
	"qed":               "-O qed -o cluster_size=4096,table_size=2",
	"parallels":         "-O parallels",
}

// VirtualDisk converts a raw image to one of [VirtualDisks], in a folder of its own.
func VirtualDisk(t testing.TB, raw, kind string) string {
	t.Helper()
	extension, _, _ := strings.Cut(kind, "-")
	path := filepath.Join(t.TempDir(), "disk."+extension)
	testenv.Run(t, "qemu-img", append(strings.Fields("convert -f raw "+VirtualDisks[kind]), raw, path)...)
	return path
}
