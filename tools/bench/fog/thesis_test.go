//go:build linux

package fog

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var (
	rate = flag.Float64("mbit", 40, "the shared link's rate in each direction, in Mbit/s")
	size = flag.Int("mib", 32, "the large file's size in MiB")
)

const mib = 1 << 20

// program runs imgnfs as a user would, each time with a new process, new connections and an empty cache.
type program struct {
	b    *testing.B
	path string
	env  []string
}

func build(b *testing.B) program {
	path := filepath.Join(b.TempDir(), "imgnfs")
	testenv.Run(b, "go", "build", "-o", path, "../../../cmd/imgnfs")
	return program{b: b, path: path}
}

type outcome struct {
	took   time.Duration
	out    []byte
	maxRSS int64
}

func (p program) run(args ...string) outcome {
	p.b.Helper()
	home := p.b.TempDir()
	defer os.RemoveAll(home) //nolint:errcheck // The benchmark's end removes it too.
	command := testenv.Command(p.b, p.path, args...)
	var stderr strings.Builder
	command.Env, command.Stderr = slices.Concat(command.Env, p.env, []string{"XDG_CACHE_HOME=" + home, "XDG_CONFIG_HOME=" + home}), &stderr
	began := time.Now()
	out, err := command.Output()
	if err != nil {
		p.b.Fatalf("%v: %v\n%s%s", args, err, out, &stderr)
	}
	return outcome{time.Since(began), out, int64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) << 10} //nolint:unconvert // It has 32 bits on some systems.
}

func makeExt4(b *testing.B, tree string, sizeMiB int) string {
	image := filepath.Join(b.TempDir(), "disk.img")
	testenv.Run(b, "mke2fs", "-q", "-t", "ext4", "-b", "4096", "-d", tree, image, fmt.Sprintf("%dM", sizeMiB))
	return image
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

// BenchmarkThesis stores a 2-of-3 disk with four clouds on offer, and then with near stores on offer too. The files are
// noise, so that compression gains nothing.
func BenchmarkThesis(b *testing.B) {
	imgnfs, tree := build(b), b.TempDir()
	files := map[string][]byte{"large": noise(*size * mib), "small": noise(100_000)}
	for name, data := range files {
		testenv.Check(b, os.WriteFile(filepath.Join(tree, name), data, 0o644))
	}
	image := makeExt4(b, tree, *size+64)

	internet, lan := storetest.NewLink(b, int64(*rate*1e6/8)), storetest.NewLink(b, 1e9/8)
	var profiles []storetest.Profile
	for i, roundTrip := range []time.Duration{25, 143, 184, 278, 1, 1} {
		server, link := storetest.StartS3(b), internet
		if roundTrip == 1 {
			link = lan
		}
		profiles = append(profiles, storetest.Profile{Name: fmt.Sprint("store", i), Server: server, Via: link.Route(server.Address, roundTrip*time.Millisecond)})
	}
	imgnfs.env = storetest.Environment(b, profiles[0], profiles[1:]...)

	var baseline []time.Duration
	for near, name := range []string{"clouds", "one-near", "two-near-2-of-4"} {
		b.Run(name, func(b *testing.B) {
			put := []string{"--need=2", fmt.Sprint("--shards=", max(3, 2+near))}
			for i, profile := range profiles[:4+near] {
				put = append(put, map[bool]string{true: "--store=", false: "--near="}[i < 4]+profile.URL(name))
			}
			runs, sent, received := make([][]time.Duration, 3), internet.Sent(), internet.Received()
			for b.Loop() {
				disk := filepath.Join(b.TempDir(), "disk.fog")
				runs[0] = append(runs[0], imgnfs.run(append([]string{"fog", "put", image, disk}, put...)...).took)
				for i, file := range []string{"large", "small"} {
					read := imgnfs.run("cat", disk+":/"+file)
					if runs[1+i] = append(runs[1+i], read.took); !bytes.Equal(read.out, files[file]) {
						b.Fatalf("%s reads wrongly", file)
					}
				}
			}
			for i, step := range []string{"put", "large", "small"} {
				median := slices.Sorted(slices.Values(runs[i]))[len(runs[i])/2]
				if b.ReportMetric(median.Seconds(), step+"-s"); near == 0 {
					baseline = append(baseline, median)
				} else if baseline != nil {
					b.ReportMetric(100-100*median.Seconds()/baseline[i].Seconds(), step+"-%less")
				}
			}
			b.ReportMetric(float64(internet.Sent()-sent)/mib/float64(b.N), "up-MiB")
			b.ReportMetric(float64(internet.Received()-received)/mib/float64(b.N), "down-MiB")
			b.ReportMetric(0, "ns/op")
		})
	}
}
