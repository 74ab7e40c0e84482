package writable

import (
	"encoding/binary"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// verifierNote starts the key, before the node's Ref. The value is the verifier, then the time in
	// seconds since 1970. Both are a stored format.
	verifierNote = 'x'
	verifierSize = len(volume.Verifier{})

	// A client changes its new file at once, so these bounds are only for one that went away.
	maxVerifiers     = 4096
	verifierLifetime = 10 * time.Minute
)

// verifiers keeps exclusive creation's verifiers in notes.
type verifiers struct {
	region *disk.Region
	// keys are in order of age. Many of their notes are gone already.
	keys []string
}

func (m *verifiers) load(region *disk.Region) {
	m.region = region
	for key := range region.Notes() {
		if key != "" && key[0] == verifierNote {
			m.keys = append(m.keys, key)
		}
	}
}

func verifierKey(node volume.Ref) string {
	key := binary.BigEndian.AppendUint64([]byte{verifierNote}, uint64(node.ID))
	return string(binary.BigEndian.AppendUint32(key, uint32(node.Generation)))
}

func (m *verifiers) get(node volume.Ref) (verifier volume.Verifier, ok bool) {
	ok = copy(verifier[:], m.region.Note(verifierKey(node))) == verifierSize
	return verifier, ok
}

func (m *verifiers) set(tx *disk.Tx, node volume.Ref, verifier volume.Verifier, now time.Time) {
	if len(m.keys) >= maxVerifiers {
		tx.SetNote(m.keys[0], "")
		m.keys = m.keys[1:]
	}
	key := verifierKey(node)
	m.keys = append(m.keys, key)
	tx.SetNote(key, string(binary.BigEndian.AppendUint64(verifier[:], uint64(now.Unix()))))
}

func (m *verifiers) clear(tx *disk.Tx, node volume.Ref) {
	if len(m.keys) > 0 {
		tx.SetNote(verifierKey(node), "")
	}
}

func (m *verifiers) expire(tx *disk.Tx, now time.Time) {
	var kept []string
	for _, key := range m.keys {
		value := []byte(m.region.Note(key))
		if len(value) == verifierSize+8 && now.Sub(time.Unix(int64(binary.BigEndian.Uint64(value[verifierSize:])), 0)).Abs() < verifierLifetime {
			kept = append(kept, key)
		} else {
			tx.SetNote(key, "")
		}
	}
	m.keys = kept
}
