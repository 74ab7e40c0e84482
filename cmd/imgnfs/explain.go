package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/localmount"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/filewatch"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/volume"
)

// cause drops the operation and the path, which the caller words itself.
func cause(err error) error {
	if wrapped, ok := errors.AsType[*fs.PathError](err); ok {
		return wrapped.Err
	}
	return err
}

// explainImage adds the remedy to an error from opening an image.
func explainImage(path string, err error) error {
	path = imageurl.Redact(path)
	if explained := explainSource(path, err); explained != nil {
		return explained
	}
	remedy := "check the image, or make it again from its source"
	_, damaged := errors.AsType[*volume.CorruptError](err)
	state, badState := errors.AsType[*adapter.StateError](err)
	switch {
	case badState && state.Pending:
		return fmt.Errorf("%s: %w", path, state)
	case badState:
		return fmt.Errorf("%s: its log cannot be kept in %s: %w; choose another folder with --state", path, state.Dir, cause(state.Err))
	case filewatch.IsChange(err):
		remedy = "try again when that has finished"
	case errors.Is(err, disk.ErrLockedByQEMU):
		remedy = "shut the machine down first"
	case errors.Is(err, disk.ErrBusy):
		remedy = "stop that program, or reach the files through its NFS export"
		if folder, ok := localmount.FolderOf(path); ok {
			remedy = fmt.Sprintf("it is mounted on %s, so work there, or first run imgnfs unmount %s", folder, printable.Word(folder))
		}
	case errors.Is(err, disk.ErrMounted):
		remedy = "unmount it, deactivate any LVM group on it with 'vgchange -an GROUP', and detach any loop device with 'losetup -d'"
	case errors.Is(err, syscall.EROFS):
		remedy = "open it read-only, or check the card's write-protect switch"
	case damaged:
		remedy = "check that it is complete, and if so run fsck on a copy of it"
	case errors.Is(err, fs.ErrNotExist):
		remedy = "check the path of the image or device"
	case errors.Is(err, fs.ErrPermission):
		remedy = "give this user read access to it, and write access to change it (for a device, usually through the group 'disk')"
	case errors.Is(err, disk.ErrEmpty):
		remedy = "check that the download or copy finished, or that the reader holds a card"
	case errors.Is(err, disk.ErrFolder), errors.Is(err, disk.ErrNotDisk):
		remedy = "give a disk image or a device such as /dev/sdb"
	case errors.Is(err, volume.ErrUnrecognised), errors.Is(err, adapter.ErrNothingToServe):
		remedy = formatsServed() + ", so check that this is one, and that its download or copy finished"
	case errors.Is(err, adapter.ErrBadName), errors.Is(err, adapter.ErrNameTaken):
		remedy = "name the export with NAME=IMAGE"
	}
	return fmt.Errorf("%s: %w; %s", path, cause(err), remedy)
}

// explainClose adds the remedy to a failure to make the last changes durable.
func explainClose(path string, err error) error {
	if err == nil {
		return nil
	}
	first, _, _ := strings.Cut(err.Error(), "\n")
	if filewatch.IsChange(err) {
		return fmt.Errorf("%s while it was open, so what was written may be missing; check it with fsck, and look for the files", first)
	}
	return fmt.Errorf("%s: %s; once that is put right, open it for writing again, and its log will make it whole", imageurl.Redact(path), first)
}

// partitionAt returns the partition that a location is in, if any.
func partitionAt(image *adapter.Image, at location) *adapter.Partition {
	first, _, _ := strings.Cut(strings.TrimLeft(at.path, "/"), "/")
	for i, p := range image.Partitions {
		if !image.HasFolder() || p.Folder() == first {
			return &image.Partitions[i]
		}
	}
	return nil
}

// explainPath adds the remedy to an error from using a path in an image.
func explainPath(image *adapter.Image, at location, err error) error {
	if err != nil && !image.Live {
		if changed := image.Check(); changed != nil {
			return explainImage(at.image, changed)
		}
	}
	if failed, ok := errors.AsType[*fs.PathError](err); !ok || failed.Path != at.path {
		return err
	}
	switch p := partitionAt(image, at); {
	case errors.Is(err, disk.ErrUnavailable):
		return fmt.Errorf("%v: %w; %s", at, cause(err), outageRemedy)
	case p != nil && p.LogicalVolume != nil && p.LogicalVolume.Err != nil:
		return fmt.Errorf("%v: %w", at, p.Err)
	case p != nil && p.Err != nil:
		remedy := formatsServed()
		if p.IsPhysicalVolume() {
			remedy = "'imgnfs info' lists the logical volumes"
		}
		if state, ok := errors.AsType[*adapter.StateError](p.Err); ok && state.Pending {
			return fmt.Errorf("%v: %w", at, state)
		}
		for _, f := range image.Findings {
			if f.Partition == p.Number {
				remedy = f.String()
			}
		}
		return fmt.Errorf("%v: %s: %w; %s", at, p.Folder(), p.Err, remedy)
	case p != nil && errors.Is(err, volume.ErrReadOnly):
		return fmt.Errorf("%v: %s", at, strings.Join(report.WhyReadOnly(at.image, image, *p), "; "))
	case p == nil && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, volume.ErrReadOnly)):
		return fmt.Errorf("%v: no such partition; paths in this image start with /p1 or the like, which 'imgnfs info' lists", at)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, volume.ErrIsDir), errors.Is(err, volume.ErrNotDir):
		return fmt.Errorf("%v: %w; 'imgnfs ls' shows what is there", at, cause(err))
	case errors.Is(err, volume.ErrInvalid):
		return fmt.Errorf("%v: not a regular file; 'imgnfs ls -l' shows what it is", at)
	}
	return fmt.Errorf("%v: %w", at, cause(err))
}

// warnOfStaleContents says when what is read may be older than what the volume's last user saw.
func warnOfStaleContents(stderr io.Writer, image *adapter.Image, at location) {
	if image.Live {
		complain(stderr, fmt.Errorf("warning: %s: %s", at.image, report.LiveWarning))
		return
	}
	for _, p := range image.Partitions {
		if within := partitionAt(image, at); p.Volume == nil || within != nil && within.Number != p.Number {
			continue
		}
		for _, condition := range p.Volume.Info().Conditions {
			// An engine that only reads leaves a dirty volume as it is, such as that of a hibernated Windows.
			isLeftDirty := condition.Kind == volume.Dirty && p.Format().ReadOnly
			if isLeftDirty || condition.Kind == volume.NeedsRecovery || condition.Kind == volume.Unfinished || condition.Kind == volume.Ambiguous {
				complain(stderr, fmt.Errorf("warning: %s: %s", partitionName(at.image, image, p), condition.Detail))
			}
		}
	}
}

func partitionName(prefix string, image *adapter.Image, p adapter.Partition) string {
	if prefix = imageurl.Redact(prefix); image.HasFolder() {
		return prefix + ":/" + p.Folder()
	}
	return prefix
}

// errWindowsAddressInUse is WSAEADDRINUSE, which package syscall does not name.
const errWindowsAddressInUse = syscall.Errno(10048)

// explainListen adds the remedy to an error from opening the port that a flag names.
func explainListen(flag string, err error) error {
	if errors.Is(err, server.ErrNeedsRules) {
		return fmt.Errorf("%w; add one such as --allow 192.168.1.0/24", err)
	}
	failed, ok := errors.AsType[*net.OpError](err)
	if !ok {
		return err
	}
	reason, remedy := failed.Err, "give one of this host's addresses with "+flag
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		reason = call.Err
	}
	switch {
	case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, errWindowsAddressInUse):
		remedy = "stop the program that has the port, or choose another with " + flag
	case errors.Is(err, fs.ErrPermission):
		remedy = "choose a port above 1023 with " + flag
	}
	if failed.Addr == nil {
		return fmt.Errorf("%s: %w; write HOST:PORT", flag, reason)
	}
	return fmt.Errorf("cannot listen on %v (%s): %w; %s", failed.Addr, failed.Addr.Network(), reason, remedy)
}
