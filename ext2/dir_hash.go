package ext2

import "github.com/imgnfs/imgnfs/ext2/internal/dirhash"

func (s *superblock) hasher(version dirhash.Version) (h dirhash.Hasher, known bool) {
	var seed [4]uint32
	for i := range seed {
		seed[i] = word(sHashSeed.in(s.raw), i)
	}
	return dirhash.New(version, has(superFlags(sFlags.in(s.raw)), flagUnsignedHash), seed)
}

// defaultHasher is the hash that a new index would use.
func (s *superblock) defaultHasher() dirhash.Hasher {
	h, known := s.hasher(dirhash.Version(sDefHashVersion.in(s.raw)))
	if !known {
		h, _ = s.hasher(dirhash.HalfMD4)
	}
	return h
}
