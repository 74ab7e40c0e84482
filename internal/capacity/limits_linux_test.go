package capacity

import (
	"testing"
	"testing/fstest"
)

func TestGroupLimits(t *testing.T) {
	const (
		unified = "30 24 0:26 / /g rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
		split   = "31 24 0:27 / /g/memory rw - cgroup cgroup rw,memory\n32 24 0:28 / /g/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n" +
			"33 24 0:29 / /g/unified rw - cgroup2 cgroup2 rw\n"
		noLimit = "9223372036854771712\n"
	)
	for name, c := range map[string]struct {
		mounts, groups string
		files          map[string]string
		want           limits
	}{
		"no groups": {want: limits{Unlimited, Unlimited}},
		"v2 with no limits": {
			unified, "0::/a\n", map[string]string{"g/a/memory.max": "max\n", "g/a/memory.high": "max\n", "g/a/cpu.max": "max 100000\n"},
			limits{Unlimited, Unlimited},
		},
		"v2 with a lower memory.high": {
			unified, "0::/a\n", map[string]string{"g/a/memory.max": "900\n", "g/a/memory.high": "700\n", "g/a/cpu.max": "150000 100000\n"},
			limits{700, 1500},
		},
		"v2 inside a tighter slice": {
			unified, "0::/a/b:c\n",
			map[string]string{"g/a/b:c/memory.max": "900\n", "g/a/memory.max": "500\n", "g/a/cpu.max": "50000 50000\n", "g/other/memory.max": "1\n"},
			limits{500, 1000},
		},
		"v2 in a container's namespace": {unified, "0::/\n", map[string]string{"g/memory.max": "300\n"}, limits{300, Unlimited}},
		"v2 outside its namespace":      {unified, "0::/../b\n", map[string]string{"g/memory.max": "300\n"}, limits{Unlimited, Unlimited}},
		"v1 with no limits": {
			split, "4:memory:/\n2:cpu,cpuacct:/\n0::/\n",
			map[string]string{"g/memory/memory.limit_in_bytes": noLimit, "g/cpu,cpuacct/cpu.cfs_quota_us": "-1\n", "g/cpu,cpuacct/cpu.cfs_period_us": "100000\n"},
			limits{Unlimited, Unlimited},
		},
		"v1 inside tighter groups": {
			split, "4:memory:/a/b\n2:cpu,cpuacct:/c/d\n0::/\n",
			map[string]string{
				"g/memory/a/b/memory.limit_in_bytes": noLimit, "g/memory/a/memory.limit_in_bytes": "400\n",
				"g/cpu,cpuacct/c/cpu.cfs_quota_us": "50000\n", "g/cpu,cpuacct/c/cpu.cfs_period_us": "100000\n",
			},
			limits{400, 500},
		},
		"v1 in a container under a hidden limit": {
			`31 24 0:27 /pod/a\040b /g/memory ro - cgroup cgroup rw,memory` + "\n", "4:memory:/pod/a b\n",
			map[string]string{"g/memory/memory.limit_in_bytes": noLimit, "g/memory/memory.stat": "rss 1\nhierarchical_memory_limit 600\ntotal_rss 1\n"},
			limits{600, Unlimited},
		},
		"v1 with only a neighbour mounted": {
			"31 24 0:27 /a /g/memory ro - cgroup cgroup rw,memory\n", "4:memory:/ab\n", map[string]string{"g/memory/memory.limit_in_bytes": "5\n"},
			limits{Unlimited, Unlimited},
		},
	} {
		root := fstest.MapFS{"proc/self/mountinfo": {Data: []byte(c.mounts)}, "proc/self/cgroup": {Data: []byte(c.groups)}}
		for name, text := range c.files {
			root[name] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := groupLimits(root); got != c.want {
			t.Errorf("%s: %+v, want %+v", name, got, c.want)
		}
	}
}
