package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"path"
	"sync"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

const (
	progressPeriod = 200 * time.Millisecond
	// hurriedPatience is for after an interrupt.
	hurriedPatience = 15 * time.Second
)

// run is what the slots share.
type run struct {
	config  Config
	network *wire.Network
	tally   *tally
	buffers sync.Pool
	salt    stamp
	pacer

	// These are fixed once the slots start.
	nfsAddress, mountAddress netip.AddrPort
	links                    []*wire.Link
	heartbeat                *wire.Link
	root, folder, probeFile  nfsclient.Handle
	folderName               string
	lacking                  []verb
	weights                  weights

	probing sync.Mutex // guards control
	control *client

	verifying sync.Mutex // guards the two below
	verifiers []uint64
	restarts  int64
}

// Run tests a server. When the context ends it stops early, but still checks and cleans up.
//
// The report is nil if the run could not start. With both a report and an error, it started but
// could not finish or clean up.
func Run(ctx context.Context, config Config) (*Report, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	r := &run{config: config, salt: stamp(rand.Uint64() &^ 1)}
	r.tally = newTally(func() int64 { return r.injected().Total() })
	r.setPace(config)
	r.network = wire.NewNetwork(r.settings())
	defer context.AfterFunc(ctx, func() { r.network.ShortenTimeout(hurriedPatience) })()

	slots, err := r.start(ctx)
	if err != nil {
		return nil, r.finish(err)
	}
	if err = r.work(ctx, slots); err == nil {
		// A run that only reads would not have seen a new verifier.
		err = r.probe()
	}
	report := r.report(ctx.Err() != nil)
	if err == nil && report.Operations == 0 {
		err = cmp.Or(ctx.Err(), errors.New("no operation was made; give a longer --duration"))
	}
	if err == nil && config.AcrossRestarts && report.Injected.ResentAfterRestart == 0 && !report.Interrupted {
		err = errors.New("no change was repeated across a restart; restart the server during a run that makes changes")
	}
	err = r.finish(err)
	report.conclude(err)
	return report, err
}

func (r *run) settings() wire.Settings {
	c := r.config
	user := rpc.Credential{Flavor: nfs.AuthFlavorUnix, UID: rpc.UID(c.UID), GID: rpc.GID(c.GID)}
	return wire.Settings{
		Credential: user, Timeout: c.Timeout, Patience: c.Patience, NewPort: c.NewPort, AcrossRestarts: c.AcrossRestarts, OnRestart: r.tally.restart,
	}
}

func (r *run) start(ctx context.Context) (slots []*slot, err error) {
	if err := r.open(ctx); err != nil {
		return nil, err
	}
	total := int64(r.config.Clients * r.config.Depth)
	for clientNumber := range r.config.Clients {
		l, err := r.dial(r.config.Transport, dialTimeout)
		if err != nil {
			return nil, fmt.Errorf("cannot connect client %d: %w; lower --clients", clientNumber, rootCause(err))
		}
		for number := range r.config.Depth {
			s := &slot{client: newClient(l, r.config.Version), run: r, clientNumber: clientNumber, number: number, quota: math.MaxInt64}
			// Fixed shares keep each slot's operations a function of the seed.
			if ops := r.config.Operations; ops > 0 {
				if s.quota = ops / total; int64(len(slots)) < ops%total {
					s.quota++
				}
			}
			slots = append(slots, s)
		}
	}
	r.network.ReconnectFromNowOn()
	return slots, nil
}

// work starts the clock once every slot has its first folder.
func (r *run) work(ctx context.Context, slots []*slot) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var preparing, working, watching sync.WaitGroup
	var first sync.Once
	var failure error
	preparing.Add(len(slots))
	for _, s := range slots {
		s.ready = sync.OnceFunc(preparing.Done)
		working.Go(func() {
			if err := s.work(ctx); err != nil {
				first.Do(func() { failure = err })
				stop()
			}
		})
	}
	preparing.Wait()
	r.begin(r.tally.begin())
	if r.config.Progress != nil {
		watching.Go(func() { r.watch(ctx) })
	}
	working.Wait()
	stop()
	watching.Wait()

	if _, refused := errors.AsType[*refusal](failure); refused {
		return r.explain("cannot go on", failure, folderRemedies)
	}
	if errors.Is(failure, wire.ErrSilent) {
		return fmt.Errorf("%w; check the server, or raise --patience", failure)
	}
	return failure
}

func (r *run) watch(ctx context.Context) {
	ticker := time.NewTicker(progressPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			r.config.Progress(r.progress())
		}
	}
}

// finish cleans up, and adds a folder that is left to the error.
func (r *run) finish(err error) error {
	left := r.close()
	if left == nil {
		return err
	}
	folder := path.Join(r.config.Target.Path, r.folderName)
	if err != nil {
		return fmt.Errorf("%w; %s is left on the server", err, folder)
	}
	return fmt.Errorf("cannot remove %s: %w; remove it by hand", folder, left)
}

// buffer returns storage for a call's data, to be put back in buffers.
func (r *run) buffer(size int) *[]byte {
	data, ok := r.buffers.Get().(*[]byte)
	if !ok {
		data = new(make([]byte, r.config.Size))
	}
	*data = (*data)[:size]
	return data
}
