package load

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
)

// The checks leave out times, modes, owners, link counts, file ids and the bytes of handles. Servers
// and their file systems differ in all of those, and are allowed to.

// errAbsurd marks a reply that is wrong whatever the file holds.
var errAbsurd = errors.New("the reply cannot be right")

func wrongReply(c *call, format string, args ...any) *mismatch {
	return &mismatch{subject: c.subject, text: fmt.Sprintf(format, args...), shownBy: c, status: errAbsurd}
}

func (s *slot) wrongName(c *call, at place, problem string) *mismatch {
	return &mismatch{subject: s.about(at, 0), text: at.String() + " " + problem, shownBy: c, cause: s.model.entries[at].cause}
}

func (s *slot) compareAttr(c *call, at place, attr nfsclient.Attr) error {
	want := s.model.entries[at]
	size := uint64(want.size * s.blockSize())
	switch {
	case attr == nfsclient.Attr{}: // Most replies may leave them out.
	case attr.Type != want.kind:
		return s.wrongName(c, at, fmt.Sprintf("has the type %q, not %q", attr.Type, want.kind))
	case isFile(want) && attr.Size != size:
		return &mismatch{
			subject: s.about(at, allBlocks), shownBy: c, cause: want.writers[max(want.size-1, 0)],
			text: fmt.Sprintf("%v has %d bytes, not %d", at, attr.Size, size),
		}
	}
	return nil
}

func (s *slot) checkAttr(at place) error {
	return s.recovering(at, func() error {
		var attr nfsclient.Attr
		c, err := s.ask(getAttr, s.about(at, 0), at.String(), func() (err error) {
			attr, err = s.nfs.GetAttr(s.model.entries[at].handle)
			return err
		})
		if err != nil {
			return err
		}
		return s.compareAttr(c, at, attr)
	})
}

func (s *slot) checkName(at place) (handle nfsclient.Handle, err error) {
	want := &s.model.entries[at]
	err = s.recovering(at, func() error {
		var attr nfsclient.Attr
		c, err := s.ask(lookup, s.about(at, 0), at.String(), func() (err error) {
			handle, attr, err = s.nfs.Lookup(s.model.folders[at.folder()], at.name())
			return err
		})
		m, _ := errors.AsType[*mismatch](err)
		switch missing := m != nil && hasStatus(m.status, nfs.NFSStatusNoEnt); {
		case missing && isFree(*want):
			return nil
		case missing:
			return s.wrongName(c, at, "is missing")
		case err != nil:
			return err
		case isFree(*want):
			return s.wrongName(c, at, "exists, and should not")
		case len(want.handle) == 0:
			want.handle = handle
		}
		return s.compareAttr(c, at, attr)
	})
	return handle, err
}

func (s *slot) checkTarget(at place) error {
	want, target := s.model.entries[at], ""
	c, err := s.ask(readLink, s.about(at, 0), at.String(), func() (err error) {
		target, err = s.nfs.ReadLink(want.handle)
		return err
	})
	if err == nil && target != want.target {
		return s.wrongName(c, at, fmt.Sprintf("points to %.40q, not %q", target, want.target))
	}
	return err
}

// checkListing ignores names that are not the model's, such as the .nfs files of a re-export.
func (s *slot) checkListing(folder int) error {
	var last *call
	names, err := s.list(s.model.folders[folder], func(send func() error) (err error) {
		last, err = s.ask(readDir, subject{places: folderSet(folder)}, []string{".", subfolder}[folder], send)
		return err
	})
	if errors.Is(err, errEndlessListing) {
		return wrongReply(last, "%s never reaches the end", last.Label)
	}
	for at := place(folder * namesPerFolder); err == nil && at.folder() == folder; at++ {
		switch listed, taken := names[at.name()], isTaken(s.model.entries[at]); {
		case listed == 0 && taken:
			return s.wrongName(last, at, "is missing from the listing")
		case listed > 0 && !taken:
			return s.wrongName(last, at, "is listed, and should not exist")
		case listed > 1:
			return s.wrongName(last, at, "is listed twice")
		}
	}
	return err
}

func (s *slot) checkData(at place, blocks span) error {
	file, size := s.model.entries[at], s.blockSize()
	var got []byte
	var c *call
	// A server may return less than it is asked for.
	for total := blocks.count * size; len(got) < total; {
		var data []byte
		var eof bool
		var err error
		offset, count := blocks.first*size+len(got), total-len(got)
		c, err = s.ask(read, s.about(at, blocks.set()), describeRange(at, offset, count), func() (err error) {
			data, eof, err = s.nfs.Read(file.handle, uint64(offset), uint32(count))
			return err
		})
		switch {
		case err != nil:
			return err
		case len(data) > count:
			return wrongReply(c, "%s was answered with %d bytes", c.Label, len(data))
		// A missing eof costs a client one more call, and is let pass.
		case len(data) == 0, eof && offset+len(data) < file.size*size:
			offset += len(data)
			return &mismatch{
				subject: s.about(at, allBlocks), shownBy: c, cause: file.writers[offset/size],
				text: fmt.Sprintf("%v ends by byte %d, and should have %d", at, offset, file.size*size),
			}
		case got == nil:
			got = slices.Clip(data)
		default:
			got = append(got, data...)
		}
	}
	want := s.run.buffer(size)
	defer s.run.buffers.Put(want)
	for block := blocks.first; block < blocks.end(); block, got = block+1, got[size:] {
		if file.stamps[block].fill(*want, block); !bytes.Equal(got[:size], *want) {
			return &mismatch{
				subject: s.about(at, span{block, 1}.set()), shownBy: c, cause: file.writers[block],
				text: describeRange(at, block*size, size) + " hold " + s.identify(got[:size], block),
			}
		}
	}
	return nil
}

// identify says what a wrong block holds.
func (s *slot) identify(data []byte, block int) string {
	candidate := make([]byte, len(data))
	if bytes.Equal(data, candidate) {
		return "zeros instead of what was written"
	}
	for _, c := range slices.Concat(s.outstanding, s.recent) {
		if c.stamp.fill(candidate, block); bytes.Equal(data, candidate) {
			return fmt.Sprintf("the data of the older WRITE %08x", c.XID)
		}
	}
	return "the wrong data"
}

// verify checks all that an operation touched.
func (s *slot) verify(op operation) error {
	err := s.verifyPlace(op.at)
	if err == nil && op.to != op.at {
		err = s.verifyPlace(op.to)
	}
	return err
}

func (s *slot) verifyPlace(at place) error {
	_, err := s.checkName(at)
	want := s.model.entries[at]
	if err == nil && isSymlink(want) {
		return s.checkTarget(at)
	}
	if err != nil || !isFile(want) {
		return err
	}
	err = s.checkAttr(at)
	for first := 0; err == nil && first < want.size; first += blocksPerCall {
		err = s.perform(operation{verb: read, at: at, blocks: span{first, min(blocksPerCall, want.size-first)}})
	}
	return err
}

// audit compares the whole folder with the model.
func (s *slot) audit() (err error) {
	s.audited = s.run.network.Restarts()
	for at := place(0); err == nil && at < places; at++ {
		s.endStep()
		if at%namesPerFolder == 0 {
			err = s.checkListing(at.folder())
		}
		if err == nil && isTaken(s.model.entries[at]) {
			err = s.verifyPlace(at)
		}
	}
	return err
}
