package report

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/blockdev"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/mbr/lvm"
	"github.com/imgnfs/imgnfs/volume"
)

// LiveWarning is for a disk that QEMU is writing.
const LiveWarning = "QEMU is writing to this disk, so what is read may be old or inconsistent; shut the machine down to be sure, or to write"

// Notes lists what is wrong with an image's table, what else the disk holds, and what is wrong with the
// volumes that are served.
func Notes(path string, image *adapter.Image) []string {
	if image.Live {
		// Its volumes look dirty, and a repair would ruin them.
		return []string{LiveWarning}
	}
	notes := []string{}
	if image.Table != nil {
		notes = append(notes, image.Table.Warnings...)
	}
	for _, f := range image.Findings {
		if !f.Contested {
			notes = append(notes, f.String())
		}
	}
	for _, p := range image.Partitions {
		if p.Volume == nil {
			continue
		}
		subject := "the volume"
		if image.HasFolder() {
			subject = p.Folder()
		}
		for _, line := range WhyReadOnly(path, image, p) {
			notes = append(notes, printable.Text(subject+": "+line))
		}
	}
	return notes
}

// conditionsOf starts with the format's own, if it is one that is only read.
func conditionsOf(p adapter.Partition) []volume.Condition {
	info := p.Volume.Info()
	if !p.Format().ReadOnly {
		return info.Conditions
	}
	return append([]volume.Condition{{Kind: volume.ReadOnlyFeature, Detail: "imgnfs only reads " + info.Format}}, info.Conditions...)
}

// WhyReadOnly lists what stands in the way of writing a volume, and then what to do about it.
func WhyReadOnly(path string, image *adapter.Image, p adapter.Partition) []string {
	var lines []string
	info, verdict := p.Volume.Info(), "not writable, as "
	if p.Writable() {
		verdict = "forced writable, though "
	}
	needsCheck, forceable, inDoubt := false, !p.Writable(), false
	for _, condition := range conditionsOf(p) {
		switch condition.Kind {
		case volume.Unfinished:
			lines = append(lines, condition.Detail)
			continue
		case volume.Dirty, volume.Damaged:
			needsCheck = true
		case volume.NeedsRecovery, volume.FromBackup:
			needsCheck, forceable = true, false
		case volume.Ambiguous, volume.ArrayMember:
			inDoubt = true
		default:
			forceable = false
		}
		lines = append(lines, verdict+condition.Detail)
	}
	if inDoubt {
		return lines // A checker writes too.
	}
	if needsCheck && p.UnreadableStateDir != "" {
		lines = append(lines, "an interrupted run may have left its log in "+p.UnreadableStateDir+", so first open it for writing as the owner of that folder")
	}
	if needsCheck {
		lines = append(lines, repairSteps(path, image, p, info)...)
	}
	if needsCheck && forceable {
		lines = append(lines, "or write to it as it is with --force (in an exports file, force)")
	}
	return lines
}

// repairSteps fits what lies over the image: no checker reads a container, and none may touch an
// overlay's base.
func repairSteps(path string, image *adapter.Image, p adapter.Partition, info volume.Info) (steps []string) {
	if info.Repair.Obstacle != "" {
		return []string{"its checker cannot repair it, as " + info.Repair.Obstacle + "; copy its files to a new volume with 'imgnfs cp'"}
	}
	format := p.Format()
	if format.Checker == "" {
		return []string{cmp.Or(format.RepairAdvice, "copy its files to a new volume with 'imgnfs cp'")}
	}
	isDevice := image.IsDevice
	if image.Overlay != nil || len(image.Containers) > 0 || imageurl.Is(path) {
		const copyName = "flat.img"
		command := "imgnfs flatten "
		if image.Overlay != nil {
			command += "--overlay " + printable.Word(image.Overlay.Path) + " "
		}
		steps = append(steps, "make a raw copy with: "+command+printable.Word(imageurl.Redact(path))+" "+copyName)
		path, isDevice = copyName, false
	}
	tool := strings.TrimSpace(format.Checker + " " + info.Repair.Flags)
	if p.LogicalVolume != nil {
		// A checker that went round LVM would, for one, change the volume's snapshots too.
		if _, contiguous := p.LogicalVolume.Start(); !contiguous || len(p.LogicalVolume.Conditions) > 0 {
			return append(steps, "repair it on Linux with: "+attached(path, isDevice, image, repairWithLVM(p.LogicalVolume, tool, info.Repair)))
		}
	}
	if info.Repair.BootBackup != 0 {
		steps = append(steps, "restore its start from the backup with: "+restoreCommand(path, p.Start, info.Repair))
	}
	var command string
	switch {
	case p.Start == 0:
		command = tool + " " + printable.Word(path)
	case isDevice && p.LogicalVolume == nil && image.Offset == 0 && hostReads(image.Table) && blockdev.IsUnixPath(path):
		command = tool + " " + printable.Word(partitionDevice(path, p.Number))
	case format.CheckerTakesOffset:
		command = tool + " " + printable.Word(fmt.Sprintf("%s?offset=%d", path, p.Start))
	default:
		command = fmt.Sprintf(`loop=$(sudo losetup -f --show -o %d --sizelimit %d %s); sudo %s "$loop"; sudo losetup -d "$loop"`,
			p.Start, p.Size, printable.Word(path), tool)
	}
	return append(steps, "repair it with: "+command)
}

func restoreCommand(path string, start int64, repair volume.Repair) string {
	const sector = 512
	return fmt.Sprintf("dd if=%s of=%[1]s bs=%d skip=%d seek=%d count=%d conv=notrunc",
		printable.Word(path), sector, (start+repair.BootBackup)/sector, start/sector, repair.BootLength/sector)
}

// repairWithLVM goes by UUIDs, since the host's own group may well have the same name. Red Hat's LVM sees no disk
// that its devices file does not list.
func repairWithLVM(v *lvm.LogicalVolume, tool string, repair volume.Repair) string {
	device := "/dev/disk/by-id/dm-uuid-LVM-" + strings.ReplaceAll(v.GroupUUID+v.UUID, "-", "")
	group := "--select " + printable.Word("vg_uuid="+v.GroupUUID) + " --config devices/use_devicesfile=0"
	command := "sudo vgchange -ay " + group + "; "
	if repair.BootBackup != 0 {
		command += "sudo " + restoreCommand(device, 0, repair) + "; "
	}
	return command + fmt.Sprintf("sudo %s %s; sudo vgchange -an %s", tool, printable.Word(device), group)
}

// attached wraps a command that needs Linux to see a disk's partitions.
func attached(path string, isDevice bool, image *adapter.Image, command string) string {
	const usualSector = 512
	if isDevice && image.Offset == 0 {
		return command
	}
	flags := "-fP --show"
	if image.Offset != 0 {
		flags += fmt.Sprint(" -o ", image.Offset)
	}
	if image.Table != nil && image.Table.SectorSize != usualSector {
		flags += fmt.Sprint(" -b ", image.Table.SectorSize)
	}
	return fmt.Sprintf(`loop=$(sudo losetup %s %s); %s; sudo losetup -d "$loop"`, flags, printable.Word(path), command)
}

// hostReads reports whether any host can be counted on to make devices for a table's partitions.
func hostReads(table *mbr.Table) bool {
	return table != nil && (table.Scheme == mbr.MBR || table.Scheme == mbr.GPT)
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
