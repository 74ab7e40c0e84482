package adapter

import (
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/formats/hfsplus"
	"github.com/imgnfs/imgnfs/formats/iso9660"
	"github.com/imgnfs/imgnfs/formats/ntfs"
	"github.com/imgnfs/imgnfs/formats/squashfs"
	"github.com/imgnfs/imgnfs/formats/udf"
	"github.com/imgnfs/imgnfs/formats/xfs"
)

// formats has a row for each engine, and nothing else lists them. All are tried, and their findings weighed.
//
// The rows are in the order of their headers on a volume: of two that both hold files, the first is served.
// The weighing decides about a table in a boot sector, so the engines ignore it.
var formats = []*format{
	{
		Format:        Format{Name: "FAT12/16/32", As: AsFAT, Checker: "fsck.fat -a"},
		hasBootSector: true,
		engine: readWrite(fat.Open, fat.OpenWritable, func(o Options) fat.Options {
			return fat.Options{CodePage: o.CodePage, Location: o.Location, IgnoreTable: true}
		}),
	},
	{
		Format:        Format{Name: "exFAT", As: AsExFAT, Checker: "fsck.exfat -p"},
		hasBootSector: true,
		engine: readWrite(exfat.Open, exfat.OpenWritable, func(o Options) exfat.Options {
			return exfat.Options{Location: o.Location, IgnoreTable: true}
		}),
	},
	{
		Format:        Format{Name: "NTFS", As: AsNTFS, RepairAdvice: "run chkdsk /f on it in Windows, and then eject it or shut Windows down fully"},
		hasBootSector: true,
		fillsStart:    true,
		signatures:    []string{"NTFS"},
		engine:        readOnly(ntfs.Open, defaults),
	},
	{
		Format: Format{Name: "ext2/3/4", As: AsExt, Checker: "e2fsck -f", CheckerTakesOffset: true},
		engine: readWrite(ext2.Open, ext2.OpenWritable, func(o Options) ext2.Options {
			return ext2.Options{IgnoreBackups: o.noBackups}
		}),
	},
	// Its header comes before ext's, but mkfs.xfs erases that one.
	{
		Format:      Format{Name: "XFS", As: AsXFS, RepairAdvice: "mount it once on Linux, which replays its log, and then run xfs_repair on it"},
		fillsStart:  true,
		erasesTable: true,
		signatures:  []string{"XFS"},
		engine:      readOnly(xfs.Open, defaults),
	},
	{
		Format:      Format{Name: "SquashFS", As: AsSquashFS},
		fillsStart:  true,
		erasesTable: true,
		signatures:  []string{"SquashFS"},
		engine:      readOnly(squashfs.Open, defaults),
	},
	{
		Format:     Format{Name: "HFS+", As: AsHFSPlus, RepairAdvice: "repair it on a Mac with Disk Utility or fsck_hfs"},
		signatures: []string{"HFS+"},
		engine:     readOnly(hfsplus.Open, defaults),
	},
	// UDF comes first, since the ISO 9660 side of a bridge disc may hold only a note.
	{
		Format:     Format{Name: "UDF", As: AsUDF},
		signatures: []string{"UDF"},
		engine:     readOnly(udf.Open, defaults),
	},
	{
		Format:     Format{Name: "ISO 9660", As: AsISO9660},
		signatures: []string{"ISO 9660"},
		engine:     readOnly(iso9660.Open, defaults),
	},
}
