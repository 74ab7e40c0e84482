package nfs2

import (
	"cmp"
	"errors"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/volume"
)

// Section 2.2.3.
func (r request) setAttr() {
	handle := r.handle()
	settings, _ := r.settings()
	node, err := r.Resolve(handle)
	var change adapter.Change
	if err == nil {
		change, err = node.SetAttr(&r.Caller, settings, nil)
	}
	if errors.Is(err, volume.ErrPermission) && isTouch(settings) {
		settings.Accessed, settings.Modified = new(time.Time), new(time.Time)
		change, err = node.SetAttr(&r.Caller, settings, nil)
	}
	r.putAttrStat(change.After, err)
}

// touchSkew is how far a client's clock may be off, as in Linux's server.
const touchSkew = 30 * time.Minute

// isTouch reports whether the times may mean "now". RFC 1094 has no way to say so, and any writer may set
// that time where only the owner may set another.
func isTouch(s volume.Settings) bool {
	return s.Accessed != nil && s.Modified != nil && s.Accessed.Unix() == s.Modified.Unix() && time.Since(*s.Modified).Abs() < touchSkew
}

// Section 2.2.9. Every write is stable.
func (r request) write() {
	handle, _, offset, _, data := r.handle(), r.Args.Uint32(), r.Args.Uint32(), r.Args.Uint32(), r.Args.Opaque(maxData)
	file, err := r.Resolve(handle)
	var change adapter.Change
	if err == nil && int64(offset)+int64(len(data)) > maxSize {
		err = volume.ErrTooBig
	} else if err == nil {
		change, err = file.Write(&r.Caller, data, int64(offset), adapter.Stable)
	}
	r.putAttrStat(change.After, err)
}

// Section 2.2.10. Clients also make special files with it: the mode has the type, and the size the
// device's number. A FIFO may come as a character device with no number.
func (r request) create() {
	handle, name := r.handle(), r.Name()
	settings, kind := r.settings()
	creation := adapter.Creation{Type: cmp.Or(kind, volume.Regular), Settings: settings, MayExist: true}
	switch {
	case kind == volume.CharDevice && settings.Size == nil:
		creation.Type = volume.FIFO
	case (kind == volume.CharDevice || kind == volume.BlockDevice) && settings.Size != nil:
		creation.Device = unpackDevice(uint32(*settings.Size))
	}
	r.putDirOpResult(r.make(handle, name, creation))
}

// Section 2.2.14.
func (r request) symlink() {
	handle, name, target := r.handle(), r.Name(), r.Args.String(maxPath)
	settings, _ := r.settings()
	_, err := r.make(handle, name, adapter.Creation{Type: volume.Symlink, Settings: settings, Target: target})
	r.succeeds(err)
}

// Section 2.2.15.
func (r request) mkdir() {
	handle, name := r.handle(), r.Name()
	settings, _ := r.settings()
	r.putDirOpResult(r.make(handle, name, adapter.Creation{Type: volume.Directory, Settings: settings}))
}

func (r request) make(handle []byte, name string, creation adapter.Creation) (adapter.Node, error) {
	node, err := r.Resolve(handle)
	if err == nil {
		node, _, err = node.Create(&r.Caller, name, creation)
	}
	return node, err
}

// Section 2.2.11.
func (r request) remove() { r.unlink(adapter.Node.Remove) }

// Section 2.2.16.
func (r request) rmdir() { r.unlink(adapter.Node.RemoveDir) }

func (r request) unlink(remove func(adapter.Node, *adapter.Caller, string) (adapter.Change, error)) {
	handle, name := r.handle(), r.Name()
	dir, err := r.Resolve(handle)
	if err == nil {
		_, err = remove(dir, &r.Caller, name)
	}
	r.succeeds(err)
}

// Section 2.2.12.
func (r request) rename() {
	fromHandle, fromName, toHandle, toName := r.handle(), r.Name(), r.handle(), r.Name()
	fromDir, toDir, err := r.ResolveBoth(fromHandle, toHandle)
	if err == nil {
		_, _, err = fromDir.Rename(&r.Caller, fromName, toDir, toName)
	}
	r.succeeds(err)
}

// Section 2.2.13.
func (r request) link() {
	fileHandle, dirHandle, name := r.handle(), r.handle(), r.Name()
	file, dir, err := r.ResolveBoth(fileHandle, dirHandle)
	if err == nil {
		_, _, err = file.Link(&r.Caller, dir, name)
	}
	r.succeeds(err)
}
