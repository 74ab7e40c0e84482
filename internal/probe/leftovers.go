package probe

import "io"

// Occupied reports whether r bears the signature of ext, exFAT or any format that [Name] knows. A backup
// boot sector of another format is then left over from before a reformat.
func Occupied(r io.ReaderAt) bool {
	return anyOf(extMagic, at("EXFAT   ", exfatName)).in(r) || Name(r) != ""
}

// The part of a master boot record that a boot sector fills with code.
const (
	mbrTable     = 446
	mbrEntries   = 4
	mbrEntrySize = 16
	mbrStatus    = 0
	mbrType      = 4
	mbrStart     = 8
	mbrSectors   = 12
	mbrActive    = 0x80

	signatureWord = 510
	signature     = 0xAA55
	sectorSize    = 512
)

// Partitioned reports whether the first sector of some bytes holds a table of partitions that lie
// further on. Self is where the sector, as a volume's, says that it is on its disk.
//
// Partitioning keeps the boot code, and with it an old parameter block. Even the old FAT survives, in the
// gap before the first partition, so only the table can tell.
func Partitioned(sector []byte, self uint32, size int64) bool {
	found := false
	for i := range mbrEntries {
		e := sector[mbrTable+i*mbrEntrySize:]
		switch start := le.Uint32(e[mbrStart:]); {
		case e[mbrStatus]&^mbrActive != 0:
			return false // code or text
		case e[mbrType] == 0 || le.Uint32(e[mbrSectors:]) == 0:
		case start == 0 || start == self:
			return false // formatters add an entry for the volume itself, to please firmware
		case int64(start)*sectorSize < size:
			found = true
		}
	}
	return found && le.Uint16(sector[signatureWord:]) == signature
}
