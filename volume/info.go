package volume

import "time"

// Info describes a volume as a whole.
type Info struct {
	// Format is the name that users know, such as "FAT32" or "ext4".
	Format string
	// Label is untrusted text from the image.
	Label string
	// UUID is the serial number or UUID as blkid prints it, or empty if the volume has none.
	UUID string
	// Identity tells this volume from others.
	Identity Identity

	Features Features
	// BlockSize is the unit of allocation, in bytes.
	BlockSize int
	// MaxNameLength is in the format's own unit: bytes, or UTF-16 code units.
	MaxNameLength int
	MaxLinks      uint32
	MaxFileSize   int64
	// MaxFileID is the end of the range that file ids are drawn from, or zero if that is unknown. A rare
	// one may lie beyond it.
	MaxFileID FileID
	// TimeResolution is the step of the stored modification time.
	TimeResolution time.Duration

	// Conditions is what a user should know before trusting or changing the volume.
	Conditions []Condition
	// Repair is what the format's checker needs beyond the usual.
	Repair Repair
}

// Repair qualifies the advice to run a format's checker. The zero value adds nothing.
type Repair struct {
	// Flags are further arguments, without which the checker gives up or misreads the volume.
	Flags string
	// BootBackup is the offset of BootLength bytes that must first be copied over the volume's start, or zero.
	BootBackup, BootLength int64
	// Obstacle is a lower-case clause that says why the checker cannot make the volume sound.
	Obstacle string
}

// Identity is a digest of what was fixed when a volume was formatted. Copies of a volume share it,
// and no use of the volume changes it. File handles hold it, so an engine's recipe is a stored format.
type Identity [8]byte

// Features says what a format can do.
type Features uint32

// The features.
const (
	// Owners means that nodes have an owner, a group and Unix permissions.
	Owners Features = 1 << iota
	Symlinks
	HardLinks
	// FoldsCase means that lookup ignores case. Names keep theirs all the same.
	FoldsCase
	// Xattrs means that nodes have extended attributes, POSIX ACLs among them. See [XattrReader].
	Xattrs
	// Tags means that a node may have a [Tag].
	Tags
	// SharedDirectories means that several paths may lead to one directory of a sound volume.
	SharedDirectories
	// CountsUncompressed means that a node's Used is what it would take up without compression, as Linux
	// reports it for the format. The nodes may then add up to more than the volume.
	CountsUncompressed
	// FoldsCaseByDirectory means that lookup ignores case in some directories.
	FoldsCaseByDirectory
)

// Has reports whether all of want are present.
func (f Features) Has(want Features) bool { return f&want == want }

// Condition is one reason why a volume that can be read must not be written.
type Condition struct {
	Kind ConditionKind
	// Detail is a lower-case clause for users, such as "it was not unmounted cleanly".
	Detail string
}

// ConditionKind classifies a [Condition]. The values appear in JSON output.
type ConditionKind string

// The kinds of condition.
const (
	// Dirty means that another system did not unmount the volume cleanly.
	Dirty ConditionKind = "dirty"
	// Damaged means that errors are recorded in the volume, or were found in it.
	Damaged ConditionKind = "damaged"
	// Unfinished means that another system left work, such as a journal to replay, that opening the
	// volume for writing completes.
	Unfinished ConditionKind = "unfinished"
	// NeedsRecovery means that a journal holds changes that only the format's checker can put in place.
	NeedsRecovery ConditionKind = "needs-recovery"
	// CutOff means that the file system is larger than its partition or image.
	CutOff ConditionKind = "cut-off"
	// Overlapping means that the volume's partition shares bytes with another, or with the table.
	Overlapping ConditionKind = "overlapping"
	// Ambiguous means that the same bytes may be in use as something else, such as another partition table.
	Ambiguous ConditionKind = "ambiguous"
	// ArrayMember means that the disk or the partition is one part of a RAID array.
	ArrayMember ConditionKind = "array-member"
	// FromBackup means that the structure that describes the volume is damaged, and a copy is read.
	FromBackup ConditionKind = "from-backup"
	// Failed means that the image or its log could not be written.
	Failed ConditionKind = "failed"
	// ReadOnlyFeature means that the volume uses a feature that the engine can only read.
	ReadOnlyFeature ConditionKind = "read-only-feature"
)

// Usage counts a volume's space, in bytes, and its nodes.
type Usage struct {
	TotalBytes, FreeBytes int64
	// AvailableBytes is what is free for users other than root.
	AvailableBytes int64
	// TotalNodes and FreeNodes are zero where the format has no fixed number.
	TotalNodes, FreeNodes uint64
}
