package fog

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

const (
	renewInterval = time.Minute
	// A prune stops once it has gone for pruneLapse without a renewal. A lease is stale after leaseLifetime.
	// The difference allows for clocks that disagree.
	pruneLapse    = 5 * time.Minute
	leaseLifetime = 15 * time.Minute
	// releaseTimeout lets an interrupted run end soon.
	releaseTimeout = 5 * time.Second
)

var errLeaseLost = errors.New("it was paused for so long that its lease in the stores ran out; run it again")

// operation is what a lease is for. A prune excludes every other, and the rest only add objects.
type operation string

const (
	putting   operation = "put"
	repairing operation = "repair"
	pruning   operation = "prune"
)

// leaseTerms are in a lease's note and in that of its renewal. They are two notes so that a renewal cannot
// bring back a lease that another run has broken.
type leaseTerms struct {
	Operation operation   `json:"operation"`
	Name      coding.Name `json:"name"`
	Renewal   coding.Name `json:"renewal"`
}

// lease keeps a prune and other runs apart, wherever they run. Each writes its own, and then looks for the others'.
type lease struct {
	leaseTerms
	owner    regen.Owner
	now      func() time.Time
	stop     context.CancelFunc
	renewing sync.WaitGroup
	// mayLack lets the lease be left out of a store that is full.
	mayLack bool

	mu      sync.Mutex // guards all below
	sites   []*site
	renewed time.Time
	// hasRenewal spares a short run the deletion of a note that it never wrote.
	hasRenewal, lapsed bool
	// lacking are the stores that had no room for a prune's lease. While there is one, no shard may be deleted.
	lacking []*site
}

func (s *session) startLease(ctx context.Context, purpose operation) {
	id := []byte(rand.Text())
	l := &lease{leaseTerms: leaseTerms{purpose, s.codec.Name("lease", id), s.codec.Name("renewal", id)}, owner: s.editor.Owner, now: s.now, renewed: s.now()}
	ctx, l.stop = context.WithCancel(ctx)
	l.renewing.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(renewInterval):
				l.renew(ctx)
			}
		}
	})
	s.lease = l
}

func (l *lease) names() []coding.Name {
	if l == nil {
		return nil
	}
	return []coding.Name{l.Name, l.Renewal}
}

func (l *lease) note() note { return note{Lease: &l.leaseTerms, Owner: l.owner, Time: l.now()} }

func (l *lease) take(ctx context.Context, at *site) error {
	l.mu.Lock()
	l.sites = append(l.sites, at)
	l.mu.Unlock()
	err := at.putNote(ctx, l.Name, l.note())
	if !l.mayLack || !errors.Is(err, store.ErrFull) {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lacking = append(l.lacking, at)
	return nil
}

func (l *lease) isLacking(at *site) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Contains(l.lacking, at)
}

func (l *lease) renew(ctx context.Context) {
	l.mu.Lock()
	sites := slices.Clone(l.sites)
	l.hasRenewal = true
	l.mu.Unlock()
	var (
		n      = l.note()
		failed atomic.Bool
	)
	eachUsable(sites, func(at *site) error {
		if !l.isLacking(at) && at.putNote(ctx, l.Renewal, n) != nil {
			failed.Store(true)
		}
		return nil
	})
	if l.checkFresh() == nil && !failed.Load() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.renewed = n.Time
	}
}

// checkFresh fails for good once another run could soon take the lease for a dead one's.
func (l *lease) checkFresh() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lapsed = l.lapsed || l.now().Sub(l.renewed) > pruneLapse; l.lapsed {
		return errLeaseLost
	}
	return nil
}

// settle breaks the leases of dead runs, and fails if a live one is in the way.
//
// A put or repair that was wrongly taken for dead finds that out before it names anything. A prune may have deletions
// under way that nothing can take back, so no clock alone ends its lease.
func (l *lease) settle(ctx context.Context, s *session, sites []*site) error {
	var dead []coding.Name
	for name, n := range s.notes {
		if n.Lease == nil {
			continue
		}
		last := slices.MaxFunc([]time.Time{s.notes[n.Lease.Name].Time, s.notes[n.Lease.Renewal].Time}, time.Time.Compare)
		conflicts := l.Operation == pruning || n.Lease.Operation == pruning
		isStale := l.now().Sub(last) > leaseLifetime
		switch {
		case s.editor.KnowsDead(n.Owner), conflicts && isStale && (n.Lease.Operation != pruning || s.breakLease):
			dead = append(dead, name)
		case conflicts:
			return leasedError(n, last, isStale)
		}
	}
	eachUsable(sites, func(at *site) error {
		for _, name := range dead {
			if err := at.deleteNote(ctx, name); err != nil {
				return err
			}
		}
		return nil
	})
	return nil
}

func leasedError(n note, renewed time.Time, isStale bool) error {
	const layout = "2006-01-02 15:04"
	holder := fmt.Errorf("%w by a %s of %s on %s", ErrLeased, n.Lease.Operation, n.Owner.Path, n.Owner.Host)
	if isStale {
		return fmt.Errorf("%w, which was last heard from at %s; let it finish or run it again there, or, if it has ended and is not merely asleep, add --break-lease",
			holder, renewed.Local().Format(layout))
	}
	afterwards := ""
	if n.Lease.Operation == pruning {
		afterwards = " and add --break-lease"
	}
	return fmt.Errorf("%w; wait until that ends, or, if it was killed, run it again there or wait until %s%s",
		holder, renewed.Add(leaseLifetime+time.Minute).Local().Format(layout), afterwards)
}

// confirm finds whether a prune has broken the lease, and takes out a store that has lost its marker meanwhile.
func (l *lease) confirm(ctx context.Context, sites []*site) error {
	eachUsable(sites, func(at *site) error {
		if err := at.listNotes(ctx); err != nil || at.marked() {
			return err
		}
		return errUnmarked
	})
	if slices.ContainsFunc(sites, func(at *site) bool { return at.usable() && !at.hasNote(l.Name) && !l.isLacking(at) }) {
		return errLeaseLost
	}
	return ctx.Err()
}

// leave removes the lease from a store, and reports whether that worked.
func (l *lease) leave(ctx context.Context, at *site) bool {
	l.mu.Lock()
	l.sites = slices.DeleteFunc(l.sites, func(other *site) bool { return other == at })
	hasRenewal := l.hasRenewal
	l.mu.Unlock()
	return at.deleteNote(ctx, l.Name) == nil && (!hasRenewal || at.deleteNote(ctx, l.Renewal) == nil)
}

// release reports whether nothing of the lease is left. It tries stores that have failed too.
func (l *lease) release(ctx context.Context) bool {
	if l == nil {
		return true
	}
	l.stop()
	l.renewing.Wait()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseTimeout)
	defer cancel()
	var (
		group sync.WaitGroup
		left  atomic.Bool
	)
	for _, at := range slices.Clone(l.sites) {
		group.Go(func() {
			// In a folder that was unmounted, the deletion succeeds and the lease stays.
			if !l.leave(ctx, at) || !at.usable() {
				left.Store(true)
			}
		})
	}
	group.Wait()
	return !left.Load()
}
