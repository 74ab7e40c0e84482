package adapter

import (
	"errors"
	"os"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

// umask applies to the modes that a [Filesystem] is given for new nodes, and where a client gives none.
const umask volume.Mode = 0o022

func modeOf(mode os.FileMode) volume.Mode {
	bits := volume.Mode(mode.Perm())
	for flag, bit := range map[os.FileMode]volume.Mode{os.ModeSetuid: volume.SetUID, os.ModeSetgid: volume.SetGID, os.ModeSticky: volume.Sticky} {
		if mode&flag != 0 {
			bits |= bit
		}
	}
	return bits
}

// MkdirAll makes a directory and any that are missing above it.
func (f *Filesystem) MkdirAll(name string, perm os.FileMode) error {
	_, err := f.makeDirs(name, modeOf(perm))
	return pathError("mkdir", name, err)
}

// Symlink makes a symbolic link.
func (f *Filesystem) Symlink(target, link string) error {
	dir, base, err := f.makeParent(link)
	if err != nil {
		return pathError("mkdir", link, err)
	}
	_, _, err = dir.Create(&f.caller, base, Creation{Type: volume.Symlink, Target: target})
	return linkError("symlink", target, link, err)
}

// Mknod makes a block device if the mode's type is S_IFBLK, and otherwise a character device.
func (f *Filesystem) Mknod(name string, mode, major, minor uint32) error {
	const typeMask, blockDevice = 0o170000, 0o060000
	kind := volume.CharDevice
	if mode&typeMask == blockDevice {
		kind = volume.BlockDevice
	}
	return f.makeSpecial(name, mode, Creation{Type: kind, Device: volume.Device{Major: major, Minor: minor}})
}

// Mkfifo makes a named pipe.
func (f *Filesystem) Mkfifo(name string, mode uint32) error {
	return f.makeSpecial(name, mode, Creation{Type: volume.FIFO})
}

// Socket makes the node of a Unix socket.
func (f *Filesystem) Socket(name string) error {
	return f.makeSpecial(name, 0o777, Creation{Type: volume.Socket})
}

func (f *Filesystem) makeSpecial(name string, mode uint32, c Creation) error {
	c.Settings.Mode, c.Umask = new(volume.Mode(mode)&volume.ModeMask), umask
	dir, base, err := f.makeParent(name)
	if err == nil {
		_, _, err = dir.Create(&f.caller, base, c)
	}
	return pathError("mknod", name, err)
}

// Link makes a hard link to name.
func (f *Filesystem) Link(name, link string) error {
	node, err := f.find(name, keepLast)
	if err != nil {
		return linkError("link", name, link, err)
	}
	dir, base, err := f.makeParent(link)
	if err == nil {
		_, _, err = node.Link(&f.caller, dir, base)
	}
	return linkError("link", name, link, err)
}

// Rename moves a name, replacing what is at the other.
func (f *Filesystem) Rename(from, to string) error {
	fromDir, base, err := f.findParent(from)
	if err == nil {
		// So that no directory is made for a source that is missing.
		_, err = fromDir.Lookup(&f.caller, base)
	}
	if err != nil {
		return linkError("rename", from, to, err)
	}
	toDir, toBase, err := f.makeParent(to)
	if err == nil {
		_, _, err = fromDir.Rename(&f.caller, base, toDir, toBase)
	}
	return linkError("rename", from, to, err)
}

// Remove removes a file or an empty directory.
func (f *Filesystem) Remove(name string) error {
	parent, base, err := f.findParent(name)
	if err == nil {
		_, err = parent.Remove(&f.caller, base)
	}
	if errors.Is(err, volume.ErrIsDir) {
		_, err = parent.RemoveDir(&f.caller, base)
	}
	return pathError("remove", name, err)
}

func (f *Filesystem) setAttr(op, name string, last lastLink, settings volume.Settings) error {
	node, err := f.find(name, last)
	if err == nil {
		_, err = node.SetAttr(&f.caller, settings, nil)
	}
	return pathError(op, name, err)
}

// Chmod changes permissions.
func (f *Filesystem) Chmod(name string, mode os.FileMode) error {
	if f.takesHandlePaths {
		return pathError("chmod", name, f.chmodForGoNFS(name, modeOf(mode)))
	}
	return f.setAttr("chmod", name, followLast, volume.Settings{Mode: new(modeOf(mode))})
}

// Chown changes the owner and the group. An id of -1 is left alone.
func (f *Filesystem) Chown(name string, uid, gid int) error {
	return f.setAttr("chown", name, followLast, ownerSettings(uid, gid))
}

// Lchown is Chown for a symbolic link itself.
func (f *Filesystem) Lchown(name string, uid, gid int) error {
	return f.setAttr("lchown", name, keepLast, ownerSettings(uid, gid))
}

func ownerSettings(uid, gid int) (s volume.Settings) {
	if uid != -1 {
		s.UID = new(volume.UID(uid))
	}
	if gid != -1 {
		s.GID = new(volume.GID(gid))
	}
	return s
}

// Chtimes changes the times of access and modification. A zero time is left alone.
func (f *Filesystem) Chtimes(name string, accessed, modified time.Time) error {
	var s volume.Settings
	if !accessed.IsZero() {
		s.Accessed = &accessed
	}
	if !modified.IsZero() {
		s.Modified = &modified
	}
	return f.setAttr("chtimes", name, followLast, s)
}
