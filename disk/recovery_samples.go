package disk

import "slices"

const (
	maxSamples    = 4
	maxSampleSize = 64 << 10
)

// sample is file data that was written last. A card's table has a few, since two clones that were
// written within one tick of their format's clock can have the same metadata.
type sample struct {
	Range
	hash digest
}

func (j *Journal) noteSample(w dataWrite) {
	if !j.options.Removable || w.data == nil {
		return
	}
	next := sample{Range: Range{w.Offset, min(w.Length, maxSampleSize)}}
	j.samples = slices.DeleteFunc(j.samples, func(s sample) bool { return s.Range == next.Range })
	j.samples = append(slices.Delete(j.samples, 0, len(j.samples)/maxSamples), next)
}

// hashSamples returns the samples with the hashes of what the medium holds now.
func hashSamples(r *Region, samples []sample) ([]sample, error) {
	samples = slices.Clone(samples)
	for i, s := range samples {
		if r.check(s.Offset, s.Length) != nil {
			return nil, errOtherMedium
		}
		data := make([]byte, s.Length)
		if _, err := r.ReadAt(data, s.Offset); err != nil {
			return nil, err
		}
		samples[i].hash = hashOf(digest(s.Offset), data)
	}
	return samples, nil
}

// verify checks that a region is as the table's writer left it. The witness remembers the medium's
// digest for the next table.
func (t table) verify(r *Region, w *witness) (*match, error) {
	if err := w.confirm(r, t.witness); err != nil {
		return nil, err
	}
	if found, err := hashSamples(r, t.samples); err != nil {
		return nil, err
	} else if !slices.Equal(found, t.samples) {
		return nil, errOtherMedium
	}
	return &match{witness: t.witness, score: len(t.witness.marks) + len(t.samples), table: t}, nil
}
