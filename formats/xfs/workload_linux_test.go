package xfs_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
)

// workload makes random changes to a mounted volume. Many of them fail, which does not matter: the judge is what
// Linux reads afterwards.
type workload struct {
	*rand.Rand
	root string
}

var noise = testimage.Noise("workload", 256<<10)

func newWorkload(root string, seed uint64) workload {
	return workload{rand.New(rand.NewPCG(seed, 0)), root}
}

func (w workload) bytes(limit int) []byte {
	return noise[w.IntN(1000):][:w.IntN(1+limit>>w.IntN(8))]
}

func (w workload) folder() string { return fmt.Sprintf("%s/d%d", w.root, w.IntN(1+w.IntN(6))) }

func (w workload) path() string {
	n := w.IntN(40)
	return fmt.Sprintf("%s/%d%s", w.folder(), n, strings.Repeat("n", n*n%200))
}

// withFile never opens a device or a FIFO, which have names of their own.
func (w workload) withFile(use func(fd int)) {
	if fd, err := unix.Open(w.path(), unix.O_RDWR|unix.O_CREAT|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0o644); err == nil {
		use(fd)
		_ = unix.Close(fd)
	}
}

func (w workload) blocks(limit int64) int64 { return w.Int64N(limit) << 12 }

func (w workload) run(steps int) {
	for range steps {
		_ = os.Mkdir(w.folder(), 0o755)
		if w.IntN(2) == 0 {
			w.withFile(w.changeContents)
		} else {
			_ = w.changeNames()
		}
	}
}

func (w workload) changeContents(fd int) {
	switch w.IntN(12) {
	case 0:
		_ = unix.Ftruncate(fd, w.Int64N(300_000))
	case 1:
		modes := []uint32{0, unix.FALLOC_FL_KEEP_SIZE | unix.FALLOC_FL_PUNCH_HOLE, unix.FALLOC_FL_ZERO_RANGE, unix.FALLOC_FL_COLLAPSE_RANGE, unix.FALLOC_FL_INSERT_RANGE}
		_ = unix.Fallocate(fd, modes[w.IntN(len(modes))], w.blocks(40), 4096+w.blocks(20))
	case 2:
		w.withFile(func(source int) { _ = unix.IoctlFileClone(fd, source) })
	case 3:
		for i := range w.Int64N(60) {
			_, _ = unix.Pwrite(fd, w.bytes(1000), i<<13)
		}
	case 4:
		_ = unix.Fsync(fd)
	case 5:
		for i := range w.IntN(40) {
			_ = unix.Fsetxattr(fd, fmt.Sprint("user.", i), w.bytes(600), 0)
		}
	case 6:
		_ = unix.Fsetxattr(fd, fmt.Sprint([]string{"user.", "trusted.", "security."}[w.IntN(3)], w.IntN(4)), w.bytes(volume.MaxXattrValue), 0)
	case 7:
		_ = unix.Fremovexattr(fd, fmt.Sprint("user.", w.IntN(4)))
	default:
		_, _ = unix.Pwrite(fd, w.bytes(100_000), w.Int64N(100_000))
		_ = unix.SyncFileRange(fd, 0, 0, w.IntN(2)*unix.SYNC_FILE_RANGE_WRITE)
	}
}

func (w workload) changeNames() error {
	switch w.IntN(14) {
	case 0:
		return os.Rename(w.path(), w.path())
	case 1:
		return os.Link(w.path(), w.path())
	case 2:
		return os.Symlink(strings.Repeat("t", 1+w.IntN(1023)), w.path())
	case 3:
		return os.Lchown(w.path(), w.IntN(100_000), w.IntN(100_000))
	case 4:
		kinds := []uint32{unix.S_IFCHR, unix.S_IFBLK, unix.S_IFIFO, unix.S_IFSOCK}
		return unix.Mknod(w.path()+".special", kinds[w.IntN(4)], int(unix.Mkdev(w.Uint32N(500), w.Uint32N(4000))))
	case 5:
		stamp := unix.NsecToTimespec(w.Int64N(8e18) - 2e18)
		return unix.UtimesNanoAt(unix.AT_FDCWD, w.path(), []unix.Timespec{stamp, stamp}, unix.AT_SYMLINK_NOFOLLOW)
	case 6:
		return unix.Lsetxattr(w.path(), volume.XattrAccessACL, aclFor(w.IntN(40)).Encode(), 0)
	case 7:
		return unix.Lsetxattr(w.folder(), volume.XattrDefaultACL, aclFor(w.IntN(3)).Encode(), 0)
	case 8:
		// Whole chunks of inodes come and go.
		dir := w.folder() + "/crowd"
		if os.Mkdir(dir, 0o755) != nil {
			return os.RemoveAll(dir)
		}
		for i := range w.IntN(400) {
			_ = unix.Mknod(fmt.Sprintf("%s/%0*d", dir, 1+i%90, i), unix.S_IFREG|0o600, 0)
		}
		return nil
	case 9:
		return os.Rename(w.folder()+"/crowd", w.folder()+"/crowd")
	}
	return os.Remove(w.path())
}

// aclFor names some users, from 1000 up.
func aclFor(users int) acl.List {
	list := acl.List{{Tag: acl.UserObj, Perm: 7, ID: acl.UndefinedID}}
	for i := range users {
		list = append(list, acl.Entry{Tag: acl.User, Perm: acl.Perm(4 + i%4), ID: acl.ID(1000 + i)})
	}
	return append(list, acl.Entry{Tag: acl.GroupObj, ID: acl.UndefinedID},
		acl.Entry{Tag: acl.Mask, Perm: 7, ID: acl.UndefinedID}, acl.Entry{Tag: acl.Other, ID: acl.UndefinedID})
}
