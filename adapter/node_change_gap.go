package adapter

import "github.com/imgnfs/imgnfs/volume"

// maxFirstSize is the largest size that a file gets in the transaction that creates it, if its zeros are stored.
const maxFirstSize = 8 << 20

// beforeFill is never nil, so that every caller's long gaps are filled in steps.
func (c *Caller) beforeFill() func() {
	if c.BeforeFill == nil {
		return func() {}
	}
	return c.BeforeFill
}

// startsWithLongGap reports whether creating a file would store many zeros. A size that cannot fit is refused
// with no zeros stored. The writable formats without holes are those without owners.
func (x *Export) startsWithLongGap(c Creation) bool {
	size := c.Settings.Size
	if size == nil || *size <= maxFirstSize || *size > x.info.MaxFileSize || c.Type != volume.Regular ||
		x.writable == nil || x.info.Features.Has(volume.Owners) {
		return false
	}
	usage, err := x.writable.Usage()
	return err == nil && *size < usage.FreeBytes
}

// createThenLengthen is Create as two changes, since only a file that exists can be lengthened in steps.
func (n Node) createThenLengthen(caller *Caller, name string, c Creation) (Node, Change, error) {
	rest, creator := volume.Settings{Size: c.Settings.Size}, *caller
	c.Settings.Size, creator.KeepReceipts = nil, 0
	made, dir, err := n.Create(&creator, name, c)
	if err != nil {
		return made, dir, err
	}
	// Lengthening sets the times, but a file that was there already gets only the size.
	if isNew := !dir.Before.Attr.Modified.Equal(dir.After.Attr.Modified); isNew {
		rest.Accessed, rest.Modified = c.Settings.Accessed, c.Settings.Modified
	}
	file, err := made.SetAttr(caller, rest, nil)
	if err != nil {
		return Node{}, dir, err
	}
	return file.After, dir, nil
}
