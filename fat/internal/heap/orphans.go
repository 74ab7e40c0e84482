package heap

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// An orphan is a chain that no entry leads to any more, and that is freed in steps from its end.
// Its note is a stored format, described in docs/internals/stored-formats.md.
const (
	orphanNote    = 'o'
	orphanVersion = 1
	orphanKeySize = 5
	orphanSize    = 6

	// One step frees at most so many clusters, in so many runs.
	stepClusters = 1 << 16
	stepRuns     = 256
)

func orphanKey(first Cluster) string {
	return string(binary.BigEndian.AppendUint32([]byte{orphanNote}, uint32(first)))
}

func encodeOrphan(s Stream) string {
	value := []byte{orphanVersion, 0}
	if s.Contiguous {
		value[1] = 1
	}
	return string(binary.BigEndian.AppendUint32(value, s.Length))
}

func (h *Heap) loadOrphans() {
	h.orphans = nil
	for key, value := range h.Region.Notes() {
		if len(key) == orphanKeySize && key[0] == orphanNote && len(value) == orphanSize && value[0] == orphanVersion {
			h.orphans = append(h.orphans, Stream{
				First:      Cluster(binary.BigEndian.Uint32([]byte(key[1:]))),
				Contiguous: value[1] != 0,
				Length:     binary.BigEndian.Uint32([]byte(value[2:])),
			})
		}
	}
	slices.SortFunc(h.orphans, func(a, b Stream) int { return cmp.Compare(a.First, b.First) })
}

// Orphans lists the chains that [Editor.Reclaim] has yet to free.
func (h *Heap) Orphans() []Stream { return h.orphans }

// noteOrphan records what is left of an orphan, which may be nothing.
func (e Editor) noteOrphan(first Cluster, left Stream) {
	e.orphans = slices.DeleteFunc(e.orphans, func(s Stream) bool { return s.First == first })
	if left.Length == 0 {
		e.Tx.SetNote(orphanKey(first), "")
		return
	}
	e.Tx.SetNote(orphanKey(first), encodeOrphan(left))
	e.orphans = append(e.orphans, left)
}

// lastStep is the index from which one step can free the rest of a chain.
func (c *Chain) lastStep() uint32 {
	if c.length == 0 {
		return 0
	}
	return max(c.length-min(c.length, stepClusters), c.runs[max(0, len(c.runs)-stepRuns)].index)
}

// Reclaim frees a part of an orphan.
func (e Editor) Reclaim() error {
	orphan := e.orphans[0]
	c, err := e.Chain(orphan)
	if err == nil {
		err = e.CheckSound(c)
	}
	if err != nil {
		return err
	}
	keep := c.lastStep()
	// What is left ends properly, in case the volume is checked before the next step.
	if err := e.Cut(c, keep); err != nil {
		return err
	}
	e.noteOrphan(orphan.First, c.stream)
	return nil
}
