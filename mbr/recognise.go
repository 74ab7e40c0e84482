package mbr

import "math/bits"

// protectiveEntry finds the entry that announces a GPT. A hybrid MBR has others beside it.
func (r *bootRecord) protectiveEntry() (mbrEntry, bool) {
	if r.Signature != bootSignature {
		return mbrEntry{}, false
	}
	for _, e := range r.Entries {
		if e.OSType == typeProtective && (lba(e.StartingLBA) == primaryLBA || r.hasSoundFlags()) {
			return e, true
		}
	}
	return mbrEntry{}, false
}

// isTable tells an MBR from a file system's boot sector, which has the same signature.
func (r *bootRecord) isTable(deviceSize int64) bool {
	if r.Signature != bootSignature || !r.hasSoundFlags() {
		return false
	}
	if !r.startsLikeVolume() {
		return true
	}
	// Partitioning may leave an old boot sector's start in place, so the entries decide. Text makes
	// wild ones, and mformat writes one that covers the boot sector itself.
	anyOnDisk := false
	for _, e := range r.Entries {
		if !e.used() {
			continue
		}
		if e.StartingLBA == 0 {
			return false
		}
		anyOnDisk = anyOnDisk || e.OSType != typeEmpty && int64(e.StartingLBA)*smallSector < deviceSize
	}
	return anyOnDisk
}

func (r *bootRecord) hasSoundFlags() bool {
	for _, e := range r.Entries {
		if e.BootIndicator&^bootable != 0 {
			return false
		}
	}
	return true
}

// startsLikeVolume reports whether the sector begins as that of a FAT, exFAT or NTFS volume.
func (r *bootRecord) startsLikeVolume() bool {
	var boot volumeBootSector
	if decode(r.BootCode[:], &boot) != nil {
		return false
	}
	if name := string(boot.OEMName[:]); name == "EXFAT   " || name == "NTFS    " {
		return true
	}
	return boot.BytesPerSector >= smallSector && boot.BytesPerSector <= largeSector &&
		bits.OnesCount16(boot.BytesPerSector) == 1 && bits.OnesCount8(boot.SectorsPerCluster) == 1
}
