package capacity

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

func readLimits() limits {
	found := groupLimits(os.DirFS("/"))
	if info := new(syscall.Sysinfo_t); syscall.Sysinfo(info) == nil {
		// A quarter of the machine is for the kernel and other programs.
		found.memory = min(found.memory, int64(info.Totalram)*int64(info.Unit)/4*3)
	}
	return found
}

// groupLimits reads both versions of control groups, since a host may have some controllers in each. The files are
// described in cgroups(7), and in Linux's Documentation/admin-guide.
func groupLimits(root fs.FS) limits {
	found := limits{Unlimited, Unlimited}
	mounts := readText(root, "/proc/self/mountinfo")
	for line := range strings.Lines(readText(root, "/proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3)
		if len(fields) < 3 {
			continue
		}
		// Version 2 lists no controller.
		for controller := range strings.SplitSeq(fields[1], ",") {
			if controller != "" && controller != "memory" && controller != "cpu" {
				continue
			}
			for _, folder := range groupFolders(mounts, controller, fields[2]) {
				found.tighten(controller, func(name string) string { return readText(root, path.Join(folder, name)) })
			}
		}
	}
	return found
}

// tighten takes in the limits of one group.
func (l *limits) tighten(controller string, read func(name string) string) {
	var quota, period string
	switch controller {
	case "":
		l.memory = min(l.memory, parseLimit(read("memory.max")), parseLimit(read("memory.high")))
		quota, period, _ = strings.Cut(read("cpu.max"), " ")
	case "memory":
		// This figure also covers the groups that a container cannot see.
		_, inherited, _ := strings.Cut(read("memory.stat"), "hierarchical_memory_limit ")
		l.memory = min(l.memory, parseLimit(read("memory.limit_in_bytes")), parseLimit(inherited))
	case "cpu":
		quota, period = read("cpu.cfs_quota_us"), read("cpu.cfs_period_us")
	}
	if quota, period := parseLimit(quota), parseLimit(period); quota != Unlimited && period != Unlimited {
		l.milliCores = min(l.milliCores, quota*1000/period)
	}
}

// groupFolders returns the folders of a group and of those around it, as far as they are mounted.
func groupFolders(mountinfo, controller, group string) (folders []string) {
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	for line := range strings.Lines(mountinfo) {
		before, after, isGroups := strings.Cut(line, " - cgroup")
		if !isGroups {
			continue
		}
		mount, options := strings.Fields(before), strings.Split(strings.TrimSpace(after[strings.LastIndex(after, " ")+1:]), ",")
		if len(mount) < 5 || strings.HasPrefix(after, "2 ") != (controller == "") || controller != "" && !slices.Contains(options, controller) {
			continue
		}
		// A container's mount may start at its own group.
		within, isWithin := strings.CutPrefix(group+"/", strings.TrimSuffix(unescape.Replace(mount[3]), "/")+"/")
		if !isWithin || strings.HasPrefix(within, "../") {
			continue
		}
		for within = path.Clean("/" + within); within != "/"; within = path.Dir(within) {
			folders = append(folders, path.Join(unescape.Replace(mount[4]), within))
		}
		folders = append(folders, unescape.Replace(mount[4]))
	}
	return folders
}

// readText takes a file that cannot be read for an empty one.
func readText(root fs.FS, name string) string {
	data, _ := fs.ReadFile(root, strings.TrimPrefix(name, "/"))
	return string(data)
}

// parseLimit reads a first line. No limit is written as "max", as -1, or as a number near the largest.
func parseLimit(text string) int64 {
	text, _, _ = strings.Cut(text, "\n")
	if limit, err := strconv.ParseInt(text, 10, 64); err == nil && limit > 0 && limit < 1<<53 {
		return limit
	}
	return Unlimited
}
