package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
)

const (
	operationsPerRound = 1000
	// maxBarrenRounds ends a run in which a slot gets nothing done, as on a full disk.
	maxBarrenRounds = 10
	barrenPause     = 100 * time.Millisecond
)

// slot makes one operation at a time.
type slot struct {
	*client
	run                  *run
	clientNumber, number int
	// quota is the operations that it has yet to make.
	quota int64
	ready func()

	// All below belongs to the round.
	round   int
	model   model
	planner planner
	// recent are the latest calls, and step those since the last operation was planned.
	recent, step []*call
	// outstanding are the changes with a copy that may still run, or may have run after a later change.
	outstanding []*call
	// kept are the last changes, for [Config.AcrossRestarts].
	kept []keptChange
	// resent are the changes to names that have been sent again after a restart.
	resent []*call
	// began and audited are the count of restarts at the round's start and at its last audit.
	began, audited int64

	// faults and due are for the next call. It is timed only if due is set.
	faults wire.Faults
	due    time.Time
}

// work plays rounds until the run is over, and returns what should end it early.
func (s *slot) work(ctx context.Context) error {
	defer s.ready()
	for barren := 0; s.quota > 0 && !s.run.over(ctx); s.round++ {
		before := s.quota
		played := s.runRounds(ctx)
		if err := s.conclude(played); err != nil {
			return err
		}
		// What this leaves behind goes with the run's folder.
		_ = s.removeFolder(s.run.folder, s.folderName())
		if played == nil || s.quota < before {
			barren = 0
			continue
		}
		if barren++; barren == maxBarrenRounds {
			return fmt.Errorf("no work could be started: %w", played)
		}
		time.Sleep(barrenPause)
	}
	return nil
}

func (s *slot) folderName() string {
	return fmt.Sprintf("c%ds%dr%d", s.clientNumber, s.number, s.round)
}

func (s *slot) runRounds(ctx context.Context) error {
	if err := s.setUp(); err != nil {
		return err
	}
	s.ready()
	s.run.awaitStart()
	for range operationsPerRound {
		if s.quota == 0 {
			break
		}
		op := s.planner.next()
		count := int64(1)
		if op.faults.Duplicate == wire.Late {
			count = min(2, s.quota)
		}
		due, more := s.run.pace(ctx, count)
		if !more {
			break
		}
		if s.run.network.Restarts() != s.audited {
			if err := s.auditAfterRestart(); err != nil {
				return err
			}
		}
		if err := s.advance(op, due); err != nil {
			return err
		}
	}
	if s.run.network.Restarts() != s.audited {
		return s.auditAfterRestart()
	}
	return s.audit()
}

func (s *slot) setUp() error {
	config := &s.run.config
	s.model, s.recent, s.kept, s.resent = model{}, nil, nil, nil
	s.planner = planner{newRandom(config.Seed, s.clientNumber, s.number, s.round), &s.model, s.run.weights, config.Faults}
	s.began = s.run.network.Restarts()
	s.audited = s.began

	parent := s.run.folder
	for i, name := range []string{s.folderName(), subfolder} {
		made, err := s.makeFolder(parent, name)
		if err != nil {
			return err
		}
		s.model.folders[i], parent = made, made
	}
	for _, op := range s.planner.populate() {
		if err := s.perform(op); err != nil {
			return err
		}
	}
	return nil
}

// advance makes an operation, and all that its faults call for.
func (s *slot) advance(op operation, due time.Time) error {
	s.endStep()
	if err := s.performTimed(op, due); err != nil {
		return err
	}
	first := s.step[0]
	if first.Reused != nil && op.verb.changes() {
		if err := s.verify(op); err != nil {
			return err
		}
	}
	if op.faults.Duplicate == wire.Late && s.quota > 0 {
		if err := s.performTimed(s.planner.conflict(op), time.Time{}); err != nil {
			return err
		}
		s.markOvertaken(first)
		first.DuplicateLate()
		if err := s.verify(op); err != nil {
			return err
		}
		if first.Settled() {
			first.overtaken = false
		}
	}
	return s.reviewOutstanding(false)
}

// performTimed measures the operation from when it was due, or else from now.
func (s *slot) performTimed(op operation, due time.Time) error {
	s.quota--
	s.faults, s.due = op.faults, cmp.Or(due, time.Now())
	err := s.perform(op)
	if err == nil && op.blocks.count > 0 {
		s.run.tally.moved(op.verb, op.blocks.count*s.blockSize())
	}
	return err
}

// conclude turns the end of a round into a finding, a count or a reason to stop.
func (s *slot) conclude(err error) error {
	if m, ok := errors.AsType[*mismatch](err); ok {
		err = s.judge(m)
	} else if r, ok := errors.AsType[*refusal](err); ok {
		err = s.tolerate(r)
	}
	s.endStep()
	return cmp.Or(err, s.reviewOutstanding(true))
}
