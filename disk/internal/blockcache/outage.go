package blockcache

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// reportAfter is how long a read waits in vain before that counts as an outage.
const reportAfter = 3 * time.Second

// outage is the zero value while the source answers.
type outage struct {
	since time.Time
	err   error
	// givenUp is set once a read has run out of patience.
	givenUp bool
}

// end returns how long the outage lasted, if there was one.
func (o *outage) end() (lasted time.Duration) {
	if o.err != nil {
		lasted = max(time.Since(o.since), 1)
	}
	*o = outage{}
	return lasted
}

// Outage returns why reads are waiting or failing, or nil while the source answers.
func (r *Reader) Outage() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.outage.err
}

func (r *Reader) await(block *pendingBlock) error {
	if block.fetch == nil {
		return nil
	}
	failed := block.fetch.failed
	for {
		select {
		case <-block.done:
			return block.err
		default:
		}
		pause, opening, err := r.judge(block.fetch)
		if err != nil {
			return err
		}
		select {
		case <-block.done:
		case <-failed:
			failed = nil
		case <-time.After(pause):
		case <-opening.Done():
			return opening.Err()
		case <-r.options.Interrupt:
			// Not a plain failure, which a server that is stopping would report to its clients as damage.
			return fmt.Errorf("%w: %w", disk.ErrUnavailable, context.Canceled)
		case <-r.lifetime.Done():
			return fs.ErrClosed
		}
	}
}

// judge returns how long to wait for a fetch before asking again, or why not to.
func (r *Reader) judge(f *fetch) (pause time.Duration, opening context.Context, err error) {
	r.mu.Lock()
	patience, opening := r.options.Patience, context.Background()
	if r.opening != nil {
		patience, opening = max(patience, DefaultPatience), r.opening
	}
	// On a slow link a fetch may get nothing for a while because others do.
	inVain := min(time.Since(f.started), time.Since(r.born)-time.Duration(r.lastSign.Load()))
	if !f.failingSince.IsZero() {
		inVain = max(inVain, time.Since(f.failingSince))
	}
	if r.outage.givenUp {
		// Enough for a source that is back to answer, and too little to hold anybody up.
		if patience /= 8; !f.failingSince.IsZero() {
			patience = 0
		}
	}
	threshold := min(patience, reportAfter)
	if inVain < threshold {
		r.mu.Unlock()
		return threshold - inVain, opening, nil
	}
	isNew := r.outage.err == nil
	if isNew {
		r.outage.since = time.Now().Add(-inVain)
	}
	if isNew || f.err != nil {
		r.outage.err = Unavailable(f.err)
	}
	cause := r.outage.err
	r.outage.givenUp = r.outage.givenUp || inVain >= patience
	r.mu.Unlock()

	if isNew {
		r.options.Logger.Warn("the image cannot be reached; what is not cached waits for it", "image", r.source.Name, "cause", cause)
	}
	if inVain >= patience {
		return 0, nil, cause
	}
	return min(patience-inVain, reportAfter), opening, nil
}

// Unavailable turns a store's failure into [disk.ErrUnavailable]. It wraps nothing else, lest an engine
// take a connection's end for the disk's.
func Unavailable(cause error) error {
	if cause == nil {
		cause = errors.New("there is no answer")
	}
	return fmt.Errorf("%w: %s", disk.ErrUnavailable, strings.TrimPrefix(cause.Error(), store.ErrUnavailable.Error()+": "))
}
