package testimage

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// ISO makes a disc of the tree with Rock Ridge. xorriso gets the options in mkisofs's form.
func ISO(t testing.TB, tree volumetest.Tree, options ...string) string {
	t.Helper()
	return master(t, "xorriso", tree, slices.Concat([]string{"-as", "mkisofs", "-R", "--hardlinks"}, options))
}

// Disc makes a disc of the tree with genisoimage, which gets the options, such as "-J" or "-udf".
func Disc(t testing.TB, tree volumetest.Tree, options ...string) string {
	t.Helper()
	return master(t, "genisoimage", tree, slices.Concat([]string{"-input-charset", "utf-8"}, options))
}

// HybridISO makes a disc with an MBR, whose second partition is an image of FAT, as installers have for EFI.
func HybridISO(t testing.TB, tree volumetest.Tree, efi string, options ...string) string {
	t.Helper()
	return ISO(t, tree, slices.Concat([]string{"-append_partition", "2", "0xef", efi}, options)...)
}

func master(t testing.TB, tool string, tree volumetest.Tree, options []string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disc.iso")
	testenv.Run(t, tool, append(options, "-quiet", "-o", path, WriteTree(t, tree))...)
	return path
}
