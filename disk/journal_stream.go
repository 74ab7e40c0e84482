package disk

import "errors"

// maxStreamedMetadata keeps the record of one transaction well within what recovery reads.
const maxStreamedMetadata = maxStateFile / 2

// ErrTooMuchMetadata means that [Tx.Stream] has changed more metadata than one record can hold.
var ErrTooMuchMetadata = errors.New("its map of blocks takes over 512 MiB, which is too much for one transaction")

// Stream runs work, during which file data goes to the medium at once, and its buffers are not kept.
// So a transaction can hold a file of any size.
//
// All that data must go to space that this transaction has allocated. After a rollback or a crash
// the space is still free, and what was written there is never seen.
func (t *Tx) Stream(work func() error) error {
	t.streaming = true
	defer func() { t.streaming = false }()
	return work()
}

func (t *Tx) writeThrough(w dataWrite) error {
	if t.metadataBytes > maxStreamedMetadata {
		return ErrTooMuchMetadata
	}
	if err := t.journal.Err(); err != nil {
		return err
	}
	if err := t.prepareWrite(w); err != nil {
		return err
	}
	t.streamedBytes += w.Length
	return t.journal.fail(t.writeInPlace(w))
}

// addStreamed makes the group's commit flush the medium, since no record can carry such data.
func (g *commitGroup) addStreamed(t *Tx) {
	if t.streamedBytes > 0 {
		g.dataBytes, g.writes = max(g.dataBytes+t.streamedBytes, maxInlineData+1), nil
	}
}

// abandonStreamed follows a rollback. The space may next hold metadata, whose record says what was there
// before, so the data must not come and go with a power cut.
func (t *Tx) abandonStreamed() {
	if j := t.journal; t.streamedBytes > 0 {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.pending.addStreamed(t)
	}
}
