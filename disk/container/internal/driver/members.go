package driver

import (
	"io"
	"path"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
)

// maxSniffed is how many members are looked into.
const maxSniffed = 100

var rawExtensions = []string{".img", ".raw", ".wic", ".iso", ".ima", ".dsk", ".dd", ".st"}

// Archive is a file of members, with what is needed to tell the image among them.
type Archive struct {
	disk.Device
	// Wanted names the member. If it is empty, the one that looks like a disk is wanted.
	Wanted string
	// Extensions are those of all drivers.
	Extensions []string
	// Sniff detects the format of a member by its first bytes.
	Sniff func(head []byte) Content
}

// Content is what a member's first bytes say of it.
type Content int

const (
	// Unrecognised may be a raw disk.
	Unrecognised Content = iota
	// DiskImage is in a format that is read in place.
	DiskImage
	// OtherFormat is packed again, or is refused by name.
	OtherFormat
)

// Member is a regular file in an archive.
type Member struct {
	// Name is untrusted, and never becomes a path on the host.
	Name string
	Size uint64
	// Open's errors, and those of its reader, count as a [Decoder]'s do.
	Open func() (io.ReadCloser, error)
}

// StoredFile is a regular file in an archive that is read in place.
type StoredFile struct {
	Name string
	disk.Device
}

// Candidates returns the member that is wanted, or else those that are the likeliest to be the image.
func (a Archive) Candidates(members []Member) ([]Member, error) {
	members = keep(members, func(m Member) bool { return m.Size > 0 && !isAppleDouble(m.Name) })
	if len(members) == 0 {
		return nil, disk.ErrEmpty
	}
	if a.Wanted == "" {
		return a.likelyImages(members), nil
	}
	named := keep(members, func(m Member) bool { return m.Name == a.Wanted })
	if len(named) == 0 {
		named = keep(members, func(m Member) bool { return path.Clean(m.Name) == path.Clean(a.Wanted) })
	}
	if len(named) == 0 {
		return nil, a.doubt(members)
	}
	return named[len(named)-1:], nil
}

// Only fails unless there is just one candidate.
func (a Archive) Only(candidates []Member) (Member, error) {
	if len(candidates) != 1 {
		return Member{}, a.doubt(candidates)
	}
	return candidates[0], nil
}

func (a Archive) doubt(members []Member) error {
	failure := &MemberError{Wanted: a.Wanted}
	for _, m := range members {
		failure.Choices = append(failure.Choices, m.Name)
	}
	return failure
}

func keep(members []Member, test func(Member) bool) []Member {
	return slices.DeleteFunc(slices.Clone(members), func(m Member) bool { return !test(m) })
}

// isAppleDouble spots the attributes that macOS stores beside each file.
func isAppleDouble(name string) bool { return strings.HasPrefix(path.Base(name), "._") }

// likelyImages goes by contents, and by names where those say nothing, as on an Atari floppy.
func (a Archive) likelyImages(members []Member) []Member {
	if len(members) > 1 && len(members) <= maxSniffed {
		if disks := keep(members, a.startsLikeDisk); len(disks) > 0 {
			return disks
		}
	}
	if named := keep(members, a.hasImageExtension); len(named) > 0 {
		return named
	}
	return members
}

func (a Archive) hasImageExtension(member Member) bool {
	parts := strings.Split(strings.ToLower(path.Base(member.Name)), ".")
	return slices.ContainsFunc(parts[1:], func(part string) bool {
		return slices.Contains(rawExtensions, "."+part) || slices.Contains(a.Extensions, "."+part)
	})
}

// What raw disks commonly start with.
var (
	BootSector    = Signature{510: "\x55\xaa"}
	ExtSuperblock = Signature{1080: "\x53\xef"}
)

func (a Archive) startsLikeDisk(member Member) bool {
	const smallestDisk, sniffSize = 64 << 10, 2048
	r, err := member.Open()
	head := make([]byte, sniffSize)
	if err == nil {
		defer r.Close()
		var n int
		n, err = io.ReadFull(io.LimitReader(r, sniffSize), head)
		if head = head[:n]; uint64(n) == member.Size {
			err = nil
		}
	}
	switch content := a.Sniff(head); {
	case err != nil, content == OtherFormat:
		// An image that cannot be read must not lose to a lesser one that can.
		return a.hasImageExtension(member)
	case content == DiskImage:
		return true
	}
	return member.Size >= smallestDisk && (BootSector.Matches(head) || ExtSuperblock.Matches(head))
}
