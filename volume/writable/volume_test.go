package writable_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/volume"
)

func TestTheTimerFlushesAndThenMarksClean(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := serve(t, blank(), options{delay: time.Second})
		s.expectState(state{})
		for size := 1; size <= 2; size++ {
			s.expect(s.resize(int64(size), true), nil)
			s.expectState(state{dirty: true, files: true, size: size - 1})
			s.expectCondition("")
			time.Sleep(1100 * time.Millisecond)
			s.expectState(state{dirty: true, files: true, size: size})
			time.Sleep(time.Second)
			s.expectState(state{size: size})
		}
		s.expect(s.volume.Close(), nil)
		s.expect(s.resize(9, true), volume.ErrReadOnly)
	})
}

func TestAnotherSystemsDirtyFlagIsNeverCleared(t *testing.T) {
	m := simdisk.New(simdisk.Blank(toySize).Patched([]byte{1}, 0))
	s := serve(t, m, options{})
	s.expectCondition(volume.Dirty)
	s.expect(s.resize(1, false), volume.ErrReadOnly)

	s = serve(t, m, options{force: true})
	s.expect(s.resize(1, false), nil)
	crashed := m.Now().Cut(0)
	s.expect(s.volume.Close(), nil)
	s.expectState(state{dirty: true, size: 1})

	s = serve(t, crashed, options{})
	s.expectCondition(volume.Dirty)
	s.expectState(state{dirty: true, size: 1})
}

func TestOurOwnDirtyFlagIsHiddenAndCleared(t *testing.T) {
	s := serve(t, blank(), options{})
	s.expect(s.resize(1, false), nil)
	crashed := s.machine.Now().Kill()
	if s = serve(t, crashed, options{readOnly: true}); len(s.volume.Info().Conditions) > 0 {
		t.Errorf("read-only, it has %v", s.volume.Info().Conditions)
	}
	s.expectState(state{dirty: true, files: true, size: 1})
	s = serve(t, crashed, options{})
	s.expectCondition("")
	s.expectState(state{size: 1})

	// The engine had one condition when it was opened, and has one now.
	s.toy.conditions = []volume.Condition{{Kind: volume.Damaged}}
	s.expect(s.resize(2, false), volume.ErrReadOnly)
	s.expectCondition(volume.Damaged)
}

func TestAFailedFlushIsNeverAcknowledged(t *testing.T) {
	s := serve(t, blank(), options{})
	s.expect(s.resize(1, false), nil)
	before, _ := s.volume.Attr(theFile)
	s.expect(s.resize(2, true), nil)
	s.failFlushes()
	s.expect(s.resize(3, false), simdisk.ErrInjected)
	s.machine.SetHook(nil)
	s.expectCondition(volume.Failed)
	s.expect(s.volume.Sync(), simdisk.ErrInjected)
	s.expect(s.resize(4, true), volume.ErrReadOnly)
	if now, err := s.volume.Attr(theFile); err != nil || now.Size != before.Size {
		t.Errorf("the size is %d, %v", now.Size, err)
	}
	s.expect(s.volume.Close(), simdisk.ErrInjected)
	s.expectState(state{dirty: true, files: true, size: 1})
}

func TestDamageLeavesTheVolumeMarked(t *testing.T) {
	s := serve(t, blank(), options{})
	s.expect(s.resize(1, true), nil)
	s.toy.attrErr = &volume.CorruptError{}
	_, err := s.volume.Attr(theFile)
	s.expect(err, s.toy.attrErr)
	s.expectCondition(volume.Damaged)
	s.expect(s.volume.Close(), nil)
	s.expectState(state{dirty: true, size: 1})
}

func TestARestartFinishesTidyingThatAReadErrorStopped(t *testing.T) {
	s := serve(t, blank(), options{})
	s.toy.reclaimErr = errors.New("a read failed")
	s.expect(errors.Join(s.resize(2, false), s.resize(1, false)), nil)
	s.expectCondition(volume.Failed)
	if s.volume.Close() == nil {
		t.Error("Close did not say that the log is still needed")
	}
	s.expectState(state{dirty: true, files: true, size: 1})
	s = serve(t, s.machine, options{})
	s.expectCondition("")
	s.expectState(state{size: 1})
}

func TestAPanicLeavesNothingBehind(t *testing.T) {
	s := serve(t, blank(), options{})
	func() {
		defer func() { _ = recover() }()
		_ = s.volume.Update(volume.Transaction{}, func(e volume.Editor) error {
			panic(e.SetAttr(theFile, volume.Settings{Size: new(int64(7))}))
		})
	}()
	if attr, err := s.volume.Attr(theFile); err != nil || attr.Size != 0 || !attr.Modified.IsZero() {
		t.Errorf("got %+v, %v", attr, err)
	}
	s.expect(s.volume.Close(), nil)
	s.expectState(state{})
}

func TestAWrittenCardAndItsCloneHaveDifferentIdentities(t *testing.T) {
	pristine, card := simdisk.Blank(toySize), options{removable: true}
	s := serve(t, blank(), card)
	first := s.volume.Info().Identity
	identity := func(image simdisk.Image) volume.Identity {
		return serve(t, s.machine.WithImage(image), options{removable: true, readOnly: true}).volume.Info().Identity
	}
	// Handles hold it, so the recipe must not change.
	if want := (volume.Identity{0xcc, 0x63, 0xe9, 0x59, 0x47, 0xb3, 0x95, 0x3e}); first != want {
		t.Errorf("the identity is %#v", first)
	}
	// A refused change sets and clears the flag, and does not count as writing.
	s.expect(s.resize(-1, false), volume.ErrInvalid)
	s.expect(s.volume.Close(), nil)
	if s.expectState(state{}); identity(pristine) != first {
		t.Error("an unwritten card lost its identity")
	}
	s = serve(t, s.machine, card)
	s.expect(s.resize(1, false), nil)
	for range 2 {
		if identity(s.machine.Image()) != first || identity(pristine) == first {
			t.Error("the card lost its identity, or its clone has it")
		}
		s.expect(s.volume.Close(), nil)
	}
	if got := serve(t, blank(), options{}).volume.Info().Identity; got != (volume.Identity{1}) {
		t.Errorf("an image's identity is %v, not its engine's", got)
	}
}
