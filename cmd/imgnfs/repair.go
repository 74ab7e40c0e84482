package main

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// whyReadOnly lists what stands in the way of writing a volume, and then what to do about it.
func whyReadOnly(path string, image *adapter.Image, p adapter.Partition) []string {
	var lines []string
	info, verdict := p.Volume.Info(), "not writable, as "
	if p.Writable() {
		verdict = "forced writable, though "
	}
	needsCheck, forceable := false, !p.Writable()
	for _, condition := range info.Conditions {
		lines = append(lines, verdict+condition.Detail)
		unclean := condition.Kind == volume.Dirty || condition.Kind == volume.Damaged
		needsCheck, forceable = needsCheck || unclean || condition.Kind == volume.NeedsRecovery, forceable && unclean
	}
	if needsCheck {
		lines = append(lines, "repair it with: "+fsckCommand(path, image, p, info.Format))
	}
	if needsCheck && forceable {
		lines = append(lines, "or write to it as it is with --force")
	}
	return lines
}

func fsckCommand(path string, image *adapter.Image, p adapter.Partition, format string) string {
	tool := "fsck.fat -a"
	if strings.HasPrefix(format, "ext") {
		tool = "e2fsck -f"
	}
	switch {
	case image.Table == nil:
		return tool + " " + shellQuote(path)
	case image.IsDevice:
		return tool + " " + shellQuote(partitionDevice(path, p.Number))
	case strings.HasPrefix(format, "ext"):
		return tool + " " + shellQuote(fmt.Sprintf("%s?offset=%d", path, p.Start))
	}
	// Only e2fsck can start in the middle of a file.
	return fmt.Sprintf(`loop=$(sudo losetup -f --show -o %d --sizelimit %d %s); sudo %s "$loop"; sudo losetup -d "$loop"`,
		p.Start, p.Size, shellQuote(path), tool)
}

// partitionDevice names a disk's partition as Linux and udev do, and as macOS does.
func partitionDevice(disk string, number int) string {
	separator := ""
	switch {
	case strings.HasPrefix(disk, "/dev/disk/"):
		separator = "-part"
	case strings.HasPrefix(disk, "/dev/disk"), strings.HasPrefix(disk, "/dev/rdisk"):
		separator = "s"
	case unicode.IsDigit(rune(disk[len(disk)-1])):
		separator = "p"
	}
	return fmt.Sprint(disk, separator, number)
}
