package disk

import "github.com/imgnfs/imgnfs/disk/internal/writeback"

// writeBackStep is how much file data may gather before the medium is told to start on it.
const writeBackStep = 4 << 20

var zeros [1 << 20]byte

// dataWrite with no data writes zeros.
type dataWrite struct {
	Range
	data []byte
}

// piece returns the write's bytes from some point on, or a good many of them.
func (w dataWrite) piece(from int64) []byte {
	if w.data == nil {
		return zeros[:min(w.Length-from, int64(len(zeros)))]
	}
	return w.data[from:]
}

func (t *Tx) writeData() error {
	for _, w := range t.writes {
		if err := t.writeInPlace(w); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tx) writeInPlace(w dataWrite) error {
	j := t.journal
	t.checksums = append(t.checksums, w.checksum())
	j.noteSample(w)
	write := j.writeMedium
	// A card has a queue of its own.
	if t.streaming && w.Length <= maxBatchedWrite && !j.options.Removable {
		write = j.behind.writeLater
	}
	for done := int64(0); done < w.Length; {
		piece := w.piece(done)
		if err := write(piece, w.Offset+done); err != nil {
			return err
		}
		j.noteStreamed(Range{w.Offset + done, int64(len(piece))})
		done += int64(len(piece))
	}
	return nil
}

func (j *Journal) noteStreamed(written Range) {
	if j.streamed += written.Length; j.streamed < writeBackStep {
		return
	}
	if file := j.region.firstRun(Range{written.Offset, 1}).file; file != nil && j.writingBack.CompareAndSwap(false, true) {
		j.streamed = 0
		// It waits while the device's queue is full, which the writer should not.
		go func() {
			writeback.Start(file.file)
			j.writingBack.Store(false)
		}()
	}
}

// inFlightData is file data on its way to the medium. Until it is there, its place holds old data.
type inFlightData struct {
	ranges rangeSet
	done   chan struct{}
	err    error
}

func (j *Journal) awaitData(r Range) error {
	if data := j.inFlight.Load(); data != nil && data.ranges.overlaps(r) {
		<-data.done
		if data.err != nil {
			return data.err
		}
	}
	return j.behind.drain(r)
}
