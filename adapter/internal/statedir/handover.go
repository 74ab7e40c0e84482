package statedir

import (
	"io"
	"os"
	"path/filepath"

	"github.com/imgnfs/imgnfs/internal/hostfs"
)

// HandOver gives an image's owner the folder that root has left beside it. That user could else neither write the
// image nor remove the folder. It is only for one who may write in the folder above, and so could have made it.
func HandOver(dir, image string) {
	imageInfo, imageErr := os.Stat(image)
	above, aboveErr := os.Stat(filepath.Dir(dir))
	if os.Geteuid() != 0 || imageErr != nil || aboveErr != nil {
		return
	}
	owner := hostfs.DetailsOf(imageInfo)
	if owner.UID == 0 || !mayWriteIn(above, owner) {
		return
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return
	}
	defer root.Close()
	folder, err := root.Open(".")
	if err != nil {
		return
	}
	defer folder.Close()
	// That user can put other things under these names, so only what was opened and found to be ours is given.
	opened, openedErr := folder.Stat()
	if named, err := os.Lstat(dir); err != nil || openedErr != nil || !os.SameFile(opened, named) {
		return
	}
	entries, _ := folder.ReadDir(-1)
	for _, entry := range entries {
		if !entry.Type().IsRegular() || !handOverFile(root, entry.Name(), owner) {
			return
		}
	}
	if len(entries) > 0 {
		_ = folder.Chown(int(owner.UID), int(owner.GID))
	}
}

func mayWriteIn(folder os.FileInfo, user hostfs.Details) bool {
	const groupWrites, othersWrite = 0o020, 0o002
	owner, mode := hostfs.DetailsOf(folder), folder.Mode()
	return owner.UID == user.UID || owner.GID == user.GID && mode&groupWrites != 0 || mode&othersWrite != 0
}

// magic starts each of a journal's files.
const magic = "imgnfs-"

func handOverFile(root *os.Root, name string, owner hostfs.Details) bool {
	file, err := root.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	start := make([]byte, len(magic))
	_, err = io.ReadFull(file, start)
	return err == nil && string(start) == magic && file.Chown(int(owner.UID), int(owner.GID)) == nil
}
