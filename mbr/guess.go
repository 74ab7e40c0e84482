package mbr

import (
	"io"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/probe"
)

// rareSectors are the sizes of optical media and of some music players.
var rareSectors = []int64{2048, 1024}

// guessSectorSize picks the size with which an MBR's entries fit best what they point at. An image does
// not record it.
func guessSectorSize(device disk.Device, master *bootRecord) int64 {
	best, most := int64(smallSector), 0
	for _, size := range append([]int64{smallSector, largeSector}, rareSectors...) {
		if score := scoreSectorSize(sectors{device, size}, master, most); score > most {
			best, most = size, score
		}
	}
	return best
}

// agreement is how well an entry fits what it points at.
type agreement int

const (
	pointsAtNothing agreement = iota
	pointsAtVolume
	// describesVolume means that the sizes agree too, or that an extended entry has its link.
	describesVolume
)

// scoreSectorSize gives up once it cannot beat a score, since each look may cost a packed or remote disk a block.
func scoreSectorSize(s sectors, master *bootRecord, toBeat int) (score int) {
	// A size that makes the disk seem cut short needs better evidence than some old volume in the right place.
	farFetched := s.size > smallSector && slices.ContainsFunc(master.Entries[:], func(e mbrEntry) bool {
		return e.used() && lba(e.StartingLBA)+lba(e.SizeInLBA) > s.count()
	})
	entries := slices.DeleteFunc(slices.Clone(master.Entries[:]), func(e mbrEntry) bool { return !e.used() })
	for i, e := range entries {
		if score+(len(entries)-i)*int(describesVolume) <= toBeat {
			break
		}
		if found := agreementOf(s, e); found == describesVolume || !farFetched {
			score += int(found)
		}
	}
	return score
}

func agreementOf(s sectors, e mbrEntry) agreement {
	var first bootRecord
	// Sector 0 is in the same place for every size.
	if e.StartingLBA == 0 || s.decode(lba(e.StartingLBA), &first) != nil {
		return pointsAtNothing
	}
	if e.extended() {
		if first.Signature == bootSignature && !first.startsLikeVolume() {
			return describesVolume
		}
		return pointsAtNothing
	}
	header, _ := s.read(lba(e.StartingLBA), probe.HeaderSize)
	stated, known := probe.StatedSize(header)
	if size := s.bytes(lba(e.SizeInLBA)); known && stated > size/2 && stated <= size {
		return describesVolume
	}
	start := s.bytes(lba(e.StartingLBA))
	// A disc's descriptors come in a run, so they are found from several starts.
	telling := func(found probe.Signature) bool { return !found.Traits.Has(probe.Disc | probe.Weak) }
	if known || slices.ContainsFunc(probe.Signatures(io.NewSectionReader(s.device, start, s.device.Size()-start)), telling) {
		return pointsAtVolume
	}
	return pointsAtNothing
}
