package fog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

const (
	hedgeTick = 20 * time.Millisecond
	// fetchTimeout is for what the stores' own watch for stalls cannot see: a folder that hangs, or a server that trickles.
	fetchTimeout = 3 * time.Minute
)

var (
	errSilent     = fmt.Errorf("%w: it does not answer", store.ErrUnavailable)
	errBadIndex   = errors.New("the snapshot's index is malformed")
	errWrongBlock = errors.New("a block's shards are genuine, but do not give the block back")
)

// fetcher gets blocks from the fastest stores. It is safe for concurrent use.
type fetcher struct {
	codec  *coding.Codec
	need   int
	sites  []*site
	hedges hedges
}

// request asks one store for a shard.
type request struct {
	site  *site
	began time.Time
	// awaited is false for a probe, and once the request has been hedged or answered.
	awaited, answered bool
}

type answer struct {
	*request
	shard []byte
	err   error
}

// fetch is the state of getting one block.
type fetch struct {
	*fetcher
	ref     coding.Ref
	unasked []*site
	asked   []*request
	answers chan answer
	shards  [][]byte
	good    int
	// hedged are the requests that were given up on.
	hedged []*request
	faults []StoreReport
}

// block returns the plain bytes of a block.
func (f *fetcher) block(ctx context.Context, kind coding.Kind, ref coding.Ref) ([]byte, error) {
	sealed, err := f.sealed(ctx, ref)
	if err != nil {
		return nil, err
	}
	plain, err := f.codec.Open(kind, ref, sealed)
	if err != nil {
		return nil, errWrongBlock
	}
	return plain, nil
}

func (f *fetcher) page(ctx context.Context, ref coding.Ref) ([]byte, error) {
	return f.block(ctx, coding.Page, ref)
}

// sealed asks as many stores as are needed, and another for each that fails or is late. Requests that lose
// go on until ctx ends, since their times are what ranks the stores.
func (f *fetcher) sealed(ctx context.Context, ref coding.Ref) ([]byte, error) {
	if !f.codec.Plausible(ref) {
		return nil, errBadIndex
	}
	g := &fetch{fetcher: f, ref: ref, unasked: f.ranked(), answers: make(chan answer, len(f.sites)), shards: make([][]byte, coding.MaxStores)}
	g.askEnough(ctx)
	for _, s := range slices.Clone(g.unasked) {
		if s.refusal == nil && s.pace.probeIsDue() {
			g.ask(ctx, s).awaited = false
		}
	}
	ticker, deadline := time.NewTicker(hedgeTick), time.Now().Add(fetchTimeout)
	defer ticker.Stop()
	defer g.endHedging()
	for g.good < f.need {
		if len(g.faults)+g.good == len(f.sites) || time.Now().After(deadline) {
			return nil, cmp.Or[error](ctx.Err(), g.shortfall())
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case a := <-g.answers:
			g.take(a)
		case <-ticker.C:
			g.hedge()
		}
		g.askEnough(ctx)
	}
	return f.codec.Join(ref, g.shards)
}

// ranked has the likely fastest first. A standby store comes last until it has shown that it holds shards.
func (f *fetcher) ranked() []*site {
	costs := make(map[*site]time.Duration, len(f.sites))
	for _, s := range f.sites {
		if costs[s] = s.pace.cost(s.Near); s.refusal != nil || s.Standby && costs[s] == 0 {
			costs[s] = faultCost
		}
	}
	return slices.SortedStableFunc(slices.Values(f.sites), func(a, b *site) int { return cmp.Compare(costs[a], costs[b]) })
}

func (g *fetch) hedge() {
	for _, r := range g.asked {
		if r.awaited && r.site.pace.overdue(r.began) && (g.hedged != nil || g.hedges.begin()) {
			r.awaited, g.hedged = false, append(g.hedged, r)
		}
	}
}

func (g *fetch) endHedging() {
	if g.hedged != nil {
		g.hedges.end(slices.ContainsFunc(g.hedged, func(r *request) bool { return !r.answered }))
	}
}

func (g *fetch) askEnough(ctx context.Context) {
	expected := g.good
	for _, r := range g.asked {
		if r.awaited {
			expected++
		}
	}
	for ; expected < g.need && len(g.unasked) > 0; expected++ {
		g.ask(ctx, g.unasked[0])
	}
}

func (g *fetch) ask(ctx context.Context, s *site) *request {
	r := &request{site: s, began: time.Now(), awaited: true}
	g.asked, g.unasked = append(g.asked, r), slices.DeleteFunc(g.unasked, func(other *site) bool { return other == s })
	if s.refusal != nil {
		g.answers <- answer{request: r, err: s.refusal}
		return r
	}
	end := s.pace.begin()
	if end == nil {
		g.answers <- answer{request: r, err: errSilent}
		return r
	}
	go func() {
		limited, cancel := context.WithTimeout(ctx, fetchTimeout)
		defer cancel()
		shard, err := s.getShard(limited, s.direct, g.ref)
		if end(err == nil); errors.Is(err, context.DeadlineExceeded) {
			err = errSilent
		}
		if s.onFault != nil && err != nil && ctx.Err() == nil {
			s.onFault(g.ref, err)
		}
		g.answers <- answer{r, shard, err}
	}()
	return r
}

func (g *fetch) take(a answer) {
	a.awaited, a.answered = false, true
	if a.err == nil && g.shards[a.site.position] != nil {
		a.err = errors.New("it has the same shard as another store")
	}
	if a.err != nil {
		g.faults = append(g.faults, StoreReport{URL: a.site.URL, Near: a.site.Near, Standby: a.site.Standby, Err: a.err})
		return
	}
	g.shards[a.site.position] = a.shard
	g.good++
}

func (g *fetch) shortfall() *StoresError {
	for _, r := range g.asked {
		if !r.answered {
			g.take(answer{request: r, err: errSilent})
		}
	}
	hoped := g.good
	for _, fault := range g.faults {
		if errors.Is(fault.Err, store.ErrUnavailable) {
			hoped++
		}
	}
	slices.SortFunc(g.faults, func(a, b StoreReport) int { return cmp.Compare(a.URL, b.URL) })
	return &StoresError{g.faults, fmt.Sprintf("a block needs %d shards, and the stores gave %d", g.need, g.good), hoped >= g.need}
}
