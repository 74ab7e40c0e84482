package localmount

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// holders names what keeps the devices of a folder in use, as far as this user may see.
func holders(devices []device, folder string) (names []string) {
	mounts, _ := readTable()
	for _, e := range mounts {
		isInside := strings.HasPrefix(e.folder, folder+"/")
		if isOwn := slices.Contains(devices, e.device); e.folder != folder && isOwn != isInside {
			names = append(names, "the mount on "+e.folder)
		}
	}
	// A namespace's copy of the mount counts only once ours is gone, as most copies go with it.
	isGone := !slices.ContainsFunc(mounts, func(e entry) bool { return slices.Contains(devices, e.device) })
	processes, _ := filepath.Glob("/proc/[1-9]*")
	for _, process := range processes {
		pid, _ := strconv.Atoi(filepath.Base(process))
		if pid != os.Getpid() && (len(heldFiles(process, devices)) > 0 || hasMapped(process, devices) || isGone && len(mountsOf(process, devices)) > 0) {
			name, _ := os.ReadFile(process + "/comm")
			names = append(names, fmt.Sprintf("%s (pid %d)", strings.TrimSpace(string(name)), pid))
		}
	}
	return names
}

func deviceOf(major, minor uint32) device { return device(fmt.Sprintf("%d:%d", major, minor)) }

// heldFiles returns a process's links to what it has open on the devices.
func heldFiles(process string, devices []device) []string {
	links := []string{process + "/cwd", process + "/root"}
	files, _ := os.ReadDir(process + "/fd")
	for _, file := range files {
		links = append(links, process+"/fd/"+file.Name())
	}
	return slices.DeleteFunc(links, func(link string) bool {
		// With no field asked for, no file system is asked, so one that hangs cannot hold this up.
		var info unix.Statx_t
		err := unix.Statx(unix.AT_FDCWD, link, unix.AT_STATX_DONT_SYNC, 0, &info)
		return err != nil || !slices.Contains(devices, deviceOf(info.Dev_major, info.Dev_minor))
	})
}

func hasMapped(process string, devices []device) bool {
	const deviceColumn = 3
	maps, _ := os.ReadFile(process + "/maps")
	for line := range strings.Lines(string(maps)) {
		var major, minor uint32
		if columns := strings.Fields(line); len(columns) > deviceColumn {
			if _, err := fmt.Sscanf(columns[deviceColumn], "%x:%x", &major, &minor); err == nil && slices.Contains(devices, deviceOf(major, minor)) {
				return true
			}
		}
	}
	return false
}

func mountsOf(process string, devices []device) table {
	text, _ := os.ReadFile(process + "/mountinfo")
	return slices.DeleteFunc(parseMountInfo(string(text)), func(e entry) bool { return !slices.Contains(devices, e.device) })
}
