//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"archive/tar"
	"bufio"
	"errors"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

const (
	// The source tree has sizes like those of Linux's: a median of 4 KiB, and a long tail.
	treeFiles, filesPerFolder   = 6000, 12
	medianFileSize, maxFileSize = 4 << 10, 1 << 20

	largeFileMiB   = 512
	fuseSuperMagic = 0x65735546
)

// fuseDriver is a shell command that mounts the image $0 on the folder $1, and stays in the foreground. $2 is imgnfs.
type fuseDriver struct{ name, script string }

// The peers get the largest requests that they can take.
var (
	extDrivers = [2]fuseDriver{
		{"imgnfs", `exec "$2" mount --via fuse --rw "$0" "$1"`},
		{"fuse2fs", `exec fuse2fs "$0" "$1" -f -o big_writes,max_write=131072`},
	}
	ntfsDrivers = [2]fuseDriver{
		{"imgnfs", `exec "$2" mount --via fuse "$0" "$1"`},
		{"ntfs-3g", `exec ntfs-3g -o ro,no_detach "$0" "$1"`},
	}
)

// fuseWorkload is a shell command that runs in a mount. $0 is the archive of the tree, and $1 the large file.
type fuseWorkload struct{ name, script string }

// fuse compares imgnfs mount with fuse2fs on ext4, and with ntfs-3g.
func (b bench) fuse() {
	archive, large := filepath.Join(b.dir, "tree.tar"), filepath.Join(b.dir, "large")
	writeSourceTree(archive)
	writeLargeFile(large)
	unpack := fuseWorkload{"unpack the tree", `tar -x --no-same-owner --no-same-permissions -f "$0"`}
	copyIn := fuseWorkload{"copy a large file in", `cp "$1" large`}
	// For /dev/null, tar would not read the files. It fails if one is shorter than its size.
	readTree := fuseWorkload{"read the tree", `tar -cf /dev/zero tree`}
	readLarge := fuseWorkload{"read the large file", fmt.Sprintf(`LC_ALL=C dd if=large of=/dev/null bs=1M 2>&1 | grep -q "^%d+0 records in"`, largeFileMiB)}

	b.compareDrivers("ext4", extDrivers, []fuseWorkload{unpack, readTree, copyIn, readLarge}, func() string { return b.makeImage("ext4", imageSize) })

	ntfs := filepath.Join(b.dir, "ntfs.img")
	run("sh", "-c", `truncate -s 1G "$0" && mkntfs -qFQ "$0"`, ntfs)
	for _, w := range []fuseWorkload{unpack, copyIn} {
		b.timeMounted(fuseDriver{"ntfs-3g", `exec ntfs-3g -o big_writes,no_detach "$0" "$1"`}, ntfs, w)
	}
	b.compareDrivers("ntfs", ntfsDrivers, []fuseWorkload{readTree, readLarge}, func() string { return ntfs })
	must(errors.Join(os.Remove(ntfs), os.Remove(archive), os.Remove(large)))
}

// compareDrivers takes the two in turn, and prints the medians.
func (b bench) compareDrivers(format string, drivers [2]fuseDriver, workloads []fuseWorkload, makeImage func() string) {
	var runs [2][]rates
	for range b.runs {
		for i, driver := range drivers {
			image, seconds := makeImage(), rates{}
			for _, w := range workloads {
				seconds[w.name] = b.timeMounted(driver, image, w).Seconds()
			}
			if runs[i] = append(runs[i], seconds); format == "ext4" {
				run("e2fsck", "-fn", image)
				must(os.Remove(image))
			}
		}
	}
	ours, theirs := medians(runs[0]), medians(runs[1])
	for _, w := range workloads {
		fmt.Printf("%-4s %-20s %6.2f s, %s %6.2f s: ×%.2f\n", format, w.name, ours[w.name], drivers[1].name, theirs[w.name], theirs[w.name]/ours[w.name])
	}
}

// timeMounted runs a workload in a new mount, so the kernel has cached nothing of it. The time ends when the
// driver has exited and the image is on the disk.
func (b bench) timeMounted(driver fuseDriver, image string, w fuseWorkload) time.Duration {
	folder, err := os.MkdirTemp(b.dir, "mount")
	must(err)
	syscall.Sync()
	b.warmFreeMemory()
	server := exec.Command("sh", "-c", driver.script, image, folder, b.program)
	must(server.Start())
	for deadline := time.Now().Add(time.Minute); !isFUSE(folder); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			log.Fatalf("%s did not mount %s", driver.name, image)
		}
	}

	start := time.Now()
	work := exec.Command("sh", "-c", w.script, filepath.Join(b.dir, "tree.tar"), filepath.Join(b.dir, "large"))
	work.Dir, work.Stderr = folder, os.Stderr
	must(errors.Join(work.Run(), syscall.Unmount(folder, 0), server.Wait()))
	run("sync", image)
	elapsed := time.Since(start)

	must(os.Remove(folder))
	return elapsed
}

func isFUSE(folder string) bool {
	var fs syscall.Statfs_t
	return syscall.Statfs(folder, &fs) == nil && fs.Type == fuseSuperMagic
}

// writeSourceTree writes a tar archive.
func writeSourceTree(path string) {
	file, err := os.Create(path)
	must(err)
	buffered := bufio.NewWriter(file)
	archive, random, stamp := tar.NewWriter(buffered), rand.New(rand.NewPCG(1, 1)), time.Unix(1_700_000_000, 0)
	for i := range treeFiles {
		n := i / filesPerFolder
		folder := fmt.Sprintf("tree/area%d/part%d/", n/filesPerFolder, n)
		if i%filesPerFolder == 0 {
			must(archive.WriteHeader(&tar.Header{Name: folder, Typeflag: tar.TypeDir, Mode: 0o755, ModTime: stamp}))
		}
		size := min(int(medianFileSize*math.Exp(1.4*random.NormFloat64())), maxFileSize)
		must(archive.WriteHeader(&tar.Header{Name: fmt.Sprintf("%ssource%d.c", folder, i), Size: int64(size), Mode: 0o644, ModTime: stamp}))
		_, err := archive.Write(content(i, size))
		must(err)
	}
	must(errors.Join(archive.Close(), buffered.Flush(), file.Close()))
}

func writeLargeFile(path string) {
	file, err := os.Create(path)
	must(err)
	for i := range largeFileMiB {
		_, err := file.Write(content(i<<20, 1<<20))
		must(err)
	}
	must(file.Close())
}
