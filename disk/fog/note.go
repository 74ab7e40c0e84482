package fog

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// note is a small sealed object that a store holds whole. It has one of the first four fields.
type note struct {
	// Marker shows that a store is the one of that position, and is not empty for want of a mount.
	Marker *coding.Position `json:"marker,omitempty"`
	// Snapshot is a record, which tells every copy of the regeneration file of a snapshot.
	Snapshot *regen.Snapshot `json:"snapshot,omitempty"`
	Lease    *leaseTerms     `json:"lease,omitempty"`
	Pin      *pin            `json:"pin,omitempty"`

	// Owner wrote a record or a lease.
	Owner regen.Owner `json:"owner,omitzero"`
	// Time is when a lease was taken or renewed.
	Time time.Time `json:"time,omitzero"`
}

func markerName(codec *coding.Codec, at coding.Position) coding.Name {
	return codec.Name("marker", []byte{byte(at)})
}

func (s *site) markerName() coding.Name { return markerName(s.codec, s.position) }

func (s *site) marked() bool { return s.hasNote(s.markerName()) }

func (s *site) mark(ctx context.Context) error {
	return s.putNote(ctx, s.markerName(), note{Marker: &s.position})
}

func (s *site) putNote(ctx context.Context, name coding.Name, n note) error {
	plain, err := json.Marshal(n)
	if err != nil {
		return err
	}
	return s.patient.Put(ctx, s.notePath(name), s.codec.SealNote(name, plain))
}

func (s *site) deleteNote(ctx context.Context, name coding.Name) error {
	return s.patient.Delete(ctx, s.notePath(name))
}

// getNote fails with [store.ErrNotFound], [coding.ErrWrong] or the store's error.
func (s *site) getNote(ctx context.Context, name coding.Name) (note, error) {
	sealed, err := store.ReadAll(ctx, s.patient, s.notePath(name), coding.MaxNoteSize)
	if errors.Is(err, store.ErrTooLarge) {
		return note{}, coding.ErrWrong
	} else if err != nil {
		return note{}, err
	}
	return openNote(s.codec, name, sealed)
}

func openNote(codec *coding.Codec, name coding.Name, sealed []byte) (n note, err error) {
	plain, err := codec.OpenNote(name, sealed)
	if err != nil || json.Unmarshal(plain, &n) != nil || n.Snapshot != nil && (!n.Snapshot.Valid(codec) || n.Snapshot.Record != name) {
		return note{}, coding.ErrWrong
	}
	return n, nil
}
