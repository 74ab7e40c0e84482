package ext2

import "github.com/imgnfs/imgnfs/ext2/internal/dirhash"

// trustsIndex reports whether a name that the index does not lead to is truly absent.
//
// Checksums prove the index of a cleanly unmounted volume sound. Any other could hide names and look
// sound, so it is compared with its directory, once.
func (d *directory) trustsIndex() (bool, error) {
	findings, s := &d.volume.findings, &d.volume.super
	if sound, known := findings.soundIndex.get(d.inode.ref()); known {
		return sound, nil
	}
	if s.checksums() && s.isClean() {
		return true, nil
	}
	if err := d.verifyIndex(); err != nil {
		return false, d.abandonIndex(err)
	}
	findings.soundIndex.put(d.inode.ref(), true)
	return true, nil
}

// abandonIndex records why the index is of no use, and returns nil if a scan should take over.
func (d *directory) abandonIndex(err error) error {
	if !isLoss(err) {
		return err
	}
	d.volume.findings.note(err)
	d.volume.findings.soundIndex.put(d.inode.ref(), false)
	return nil
}

func (d *directory) verifyIndex() error {
	var unreached int64
	// The scan goes first, since it reads the disk in order and leaves the blocks in the cache.
	if err := d.scanNames(func(record) { unreached++ }); err != nil {
		return err
	}
	x, err := d.openIndex()
	if err == nil {
		err = x.seek(d, 0)
	}
	for more := true; more && err == nil; {
		if err = x.eachName(d, func(record, dirhash.Hash) { unreached-- }); err == nil {
			more, err = x.advance(d)
		}
	}
	if err == nil && unreached != 0 {
		return d.indexDamage("it does not lead to every name once")
	}
	return err
}
