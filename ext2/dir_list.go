package ext2

import "github.com/imgnfs/imgnfs/volume"

// The dot entries come first in every order.
const (
	dotCookie volume.Cookie = 1 + iota
	dotDotCookie
	firstNameCookie
	// cookieLimit is above every cookie.
	cookieLimit volume.Cookie = 1 << 31
)

// listing is one call of List.
type listing struct {
	directory
	detail volume.Detail
	visit  func(*volume.Entry) bool
	entry  volume.Entry
	// last is the cookie that the listing has reached.
	last    volume.Cookie
	stopped bool
}

// List visits a directory's entries. If part of the directory is lost, it visits the names in the
// rest, and the call that reaches the end reports the loss.
func (v *fileSystem) List(dir volume.Ref, from volume.Cookie, detail volume.Detail, visit func(*volume.Entry) bool) error {
	d, err := v.directory(dir)
	if err != nil || from >= cookieLimit {
		return err
	}
	l := &listing{directory: d, detail: detail, visit: visit, last: from}
	if err := l.dots(); err != nil || l.stopped {
		return err
	}
	if l.inHashOrder() {
		err = l.byHash()
	} else {
		err = l.byPosition()
	}
	if err == nil && !l.stopped {
		// The loss may lie in a part that an earlier call stepped over.
		err, _ = v.findings.lostNames.get(dir)
	}
	return err
}

// inHashOrder reports whether the directory has an index or would get one by growing, which moves
// its entries. A longer directory without one stays so.
func (d *directory) inHashOrder() bool {
	return has(d.volume.super.compat, compatDirIndex) && (d.indexed() || d.inline() || d.blocks == 1)
}

func (l *listing) dots() error {
	if l.last < dotCookie {
		l.emit(".", l.inode.number, dotCookie, nil, nil)
	}
	if l.last < dotDotCookie && !l.stopped {
		parent, err := l.parent()
		if err != nil && !isLoss(err) {
			return err
		}
		if parent == 0 {
			// An unknown parent must not hide the children, and an entry needs some file id.
			parent = l.inode.number
		}
		l.emit("..", parent, dotDotCookie, nil, err)
	}
	return nil
}

// emit visits one entry. It locates the inode itself, unless the caller has prefetched it.
func (l *listing) emit(name string, n inodeNumber, cookie volume.Cookie, prefetched *locatedInode, attrErr error) {
	l.entry.Name, l.entry.FileID, l.entry.Next = name, volume.FileID(n), cookie
	switch {
	case l.detail != volume.WithAttrs || attrErr != nil:
		l.entry.Attr, l.entry.AttrErr = volume.Attr{}, attrErr
	case prefetched == nil:
		l.entry.Attr, l.entry.AttrErr = l.target(name, n)
	default:
		l.entry.Attr, l.entry.AttrErr = l.locatedTarget(name, n, &prefetched.inode, prefetched.err)
	}
	l.last, l.stopped = cookie, !l.visit(&l.entry)
}

// byPosition lists in the order of the disk. A cookie is where its record starts, and each block is
// read from its beginning, so the cookie still works once that record has merged with another.
func (l *listing) byPosition() error {
	perBlock := volume.Cookie(l.volume.super.blockSize / wordSize)
	first := fileBlock((max(l.last, firstNameCookie) - firstNameCookie) / perBlock)
	return l.eachBlock(first, func(at fileBlock) (bool, error) {
		base := firstNameCookie + volume.Cookie(at)*perBlock
		if l.inline() {
			base = firstNameCookie + volume.Cookie(inlinePosition(at)/wordSize)
		}
		err := l.eachName(at, func(r record) bool {
			if cookie := base + volume.Cookie(r.offset/wordSize); cookie > l.last {
				l.emit(string(r.name), r.inode, cookie, nil, nil)
			}
			return !l.stopped
		})
		return !l.stopped, err
	})
}
