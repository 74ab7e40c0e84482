package load

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
)

func (s *slot) blockSize() int { return s.run.config.Size / blocksPerCall }

func (s *slot) about(at place, blocks blockSet) subject { return subject{s.model.involved(at), blocks} }

func describeRange(at place, offset, size int) string {
	return fmt.Sprintf("%v bytes %d-%d", at, offset, offset+size-1)
}

func (s *slot) write(op operation) error {
	file := s.model.entries[op.at].node
	// The salt keeps what a run with the same seed left on the disk from passing for this one's data.
	for block := op.blocks.first; block < op.blocks.end(); block++ {
		file.stamps[block] = op.stamp ^ s.run.salt
	}
	file.size = max(file.size, op.blocks.end())
	stability := nfsclient.FileSync
	if op.unstable {
		stability = nfsclient.Unstable
	}
	if restarted, err := s.store(op.at, op.blocks, stability); err != nil || !restarted {
		return err
	}
	return s.rewrite(op.at)
}

// store sends blocks as the model has them, and reports whether the file's unstable data is in doubt.
func (s *slot) store(at place, blocks span, stability nfsclient.Stability) (restarted bool, err error) {
	file, size := s.model.entries[at], s.blockSize()
	data := s.run.buffer(blocks.count * size)
	defer s.run.buffers.Put(data)
	for i := range blocks.count {
		file.stamps[blocks.first+i].fill((*data)[i*size:][:size], blocks.first+i)
	}
	stable := true
	// A server may take less than it is sent.
	for rest, offset := *data, blocks.first*size; len(rest) > 0; {
		var w nfsclient.Written
		label, unstable := describeRange(at, offset, len(rest)), stability == nfsclient.Unstable && s.nfs.Version == 3
		if unstable {
			label += " unstable"
		}
		c, err := s.ask(write, s.about(at, blocks.set()), label, func() (err error) {
			w, err = s.nfs.Write(file.handle, uint64(offset), rest, stability)
			return err
		})
		switch c.stamp, c.Unstable = file.stamps[blocks.first], unstable; {
		case err != nil:
			return false, err
		case w.Count == 0:
			return false, &refusal{c, errNothingWritten}
		case uint64(w.Count) > uint64(len(rest)):
			return false, wrongReply(c, "%s was answered with a count of %d", c.Label, w.Count)
		case w.Committed < stability:
			return false, wrongReply(c, "%s was made less stable than it asked", c.Label)
		}
		for block := offset / size; block < blocks.end(); block++ {
			file.writers[block] = c
		}
		restarted = s.observe(file.node, w.Verifier) || restarted
		if w.Committed == nfsclient.Unstable {
			stable, file.unstable = false, file.unstable|blocks.set()
		}
		rest, offset = rest[w.Count:], offset+int(w.Count)
	}
	if stable {
		file.unstable &^= blocks.set()
	}
	return restarted, nil
}

var errNothingWritten = errors.New("no byte was written")

// observe follows the write verifier, and reports whether it changed under unstable data.
func (s *slot) observe(file *node, verifier uint64) bool {
	if s.nfs.Version == 2 {
		return false
	}
	s.run.observe(verifier)
	changed := file.unstable != 0 && file.verifier != verifier
	file.verifier = verifier
	return changed
}

// rewrite sends unstable data again, as a client must after a restart (RFC 1813, section 3.3.7).
func (s *slot) rewrite(at place) error {
	for block := range blocksPerFile {
		if one := (span{block, 1}); s.model.entries[at].unstable&one.set() != 0 {
			if _, err := s.store(at, one, nfsclient.FileSync); err != nil {
				return err
			}
		}
	}
	return nil
}

// commit makes a file stable, and reports whether it had to write anything again for that.
func (s *slot) commit(at place) (rewritten bool, err error) {
	file := s.model.entries[at]
	var w nfsclient.Written
	_, err = s.ask(commit, s.about(at, allBlocks), at.String(), func() (err error) {
		w, err = s.nfs.Commit(file.handle)
		return err
	})
	if err != nil {
		return false, err
	}
	if s.observe(file.node, w.Verifier) {
		return true, s.rewrite(at)
	}
	file.unstable = 0
	return false, nil
}

// recovering runs a check, and runs it again if what it missed may be unstable data that the server
// was free to lose.
func (s *slot) recovering(at place, check func() error) error {
	err := check()
	if m, ok := errors.AsType[*mismatch](err); !ok || m.status != nil || m.blocks == 0 || s.model.entries[at].unstable == 0 {
		return err
	}
	rewritten, commitErr := s.commit(at)
	switch {
	case commitErr != nil:
		return commitErr
	case rewritten:
		return check()
	}
	return err
}

func (s *slot) truncate(at place, size int) error {
	file, bytes := s.model.entries[at], uint64(size*s.blockSize())
	_, err := s.ask(truncate, s.about(at, allBlocks<<size), fmt.Sprintf("%v size %d", at, bytes), func() error {
		_, err := s.nfs.SetAttr(file.handle, nfsclient.Settings{Size: &bytes}, nil)
		return err
	})
	file.resize(size)
	return err
}
