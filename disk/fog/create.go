package fog

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
)

// DefaultBlockSize is that of a new disk, unless [PutOptions.BlockSize] says otherwise.
const DefaultBlockSize = 256 << 10

// stores lists the durable ones first.
func (o PutOptions) stores() (stores []regen.Store, err error) {
	for i, typed := range slices.Concat(o.Stores, o.Near) {
		url, err := normalURL(typed)
		if err != nil {
			return nil, err
		}
		stores = append(stores, regen.Store{URL: url, Near: i >= len(o.Stores), Mount: mountOf(url)})
	}
	return stores, nil
}

// create makes the regeneration file of a new disk, so that its key is safe before anything is sent. It leaves
// the stores probed.
func (s *session) create(ctx context.Context, options PutOptions) error {
	stores, err := options.stores()
	if err != nil {
		return err
	}
	if options.Need == 0 || len(stores) == 0 {
		return fmt.Errorf("%w; a new disk takes its stores and how many are needed, as in --need 2 --store A --store B --store C", os.ErrNotExist)
	}
	s.file = &regen.File{Need: options.Need, Shards: cmp.Or(options.Shards, len(stores)), BlockSize: cmp.Or(options.BlockSize, DefaultBlockSize), Stores: stores}
	_, _ = rand.Read(s.file.Key[:]) // It cannot fail.
	if s.codec, err = s.file.Complete(); err != nil {
		return err
	}
	if err := checkApart(stores, s.editor.Path); err != nil {
		return err
	}
	s.openSites(true)
	eachUsable(s.sites, func(at *site) error { return checkMounted(at.Store) })
	if err := s.chooseNearest(ctx); err != nil {
		return err
	}
	if err := s.trustGiven(); err != nil {
		return err
	}
	return s.editor.Save(s.file)
}

func (s *session) trustGiven() error {
	for _, entry := range s.file.Stores {
		if _, err := grantTrust(s.file.Folder, entry.URL); err != nil {
			return err
		}
	}
	return nil
}

// checkEnoughToBegin is stricter than for a later put, since a store that fails from the start is more likely a mistake than an outage.
func (s *session) checkEnoughToBegin() error {
	if shards, durable := countShards(filter(s.sites, (*site).usable)); shards < s.file.Shards || durable < s.file.Need {
		return storesError(fmt.Sprintf("no snapshot was added, as a new disk needs %d stores that work, %d of them durable", s.file.Shards, s.file.Need), s.sites)
	}
	return nil
}

// chooseNearest probes the stores. It keeps the nearest durable ones that are needed, then near ones, then the
// nearest of the rest. Any others stand by.
func (s *session) chooseNearest(ctx context.Context) error {
	latency := make([]time.Duration, len(s.sites))
	eachUsable(s.sites, func(at *site) error {
		began := time.Now()
		s.probe(ctx, []*site{at})
		latency[at.position] = time.Since(began)
		return nil
	})
	if err := s.checkEnoughToBegin(); err != nil {
		return err
	}
	usable := filter(s.sites, (*site).usable)
	slices.SortStableFunc(usable, func(a, b *site) int { return cmp.Compare(latency[a.position], latency[b.position]) })
	durable := filter(usable, func(at *site) bool { return !at.Near })
	near := filter(usable, func(at *site) bool { return at.Near })
	chosen := slices.Concat(durable[:s.file.Need], near, durable[s.file.Need:])[:s.file.Shards]
	for _, at := range s.sites {
		at.Standby = !slices.Contains(chosen, at)
		s.file.Stores[at.position] = at.Store
	}
	return nil
}

// reopen is for a put onto a disk that exists. It may repeat the disk's parameters, as a rerun does, and not change them.
func (s *session) reopen(options PutOptions) error {
	stores, err := options.stores()
	if err != nil {
		return err
	}
	same := func(given, have int) bool { return given == 0 || given == have }
	fits := same(options.Need, s.file.Need) && same(options.Shards, s.file.Shards) && same(options.BlockSize, s.file.BlockSize)
	has := func(list []regen.Store, wanted regen.Store) bool {
		return slices.ContainsFunc(list, func(e regen.Store) bool { return e.URL == wanted.URL && e.Near == wanted.Near })
	}
	for _, entry := range slices.Concat(stores, s.file.Stores) {
		fits = fits && (len(stores) == 0 || has(stores, entry) && has(s.file.Stores, entry))
	}
	switch {
	case !fits && len(s.file.Snapshots) == 0:
		return errors.New("it was begun with other stores or numbers; give the same again to resume, or choose another name")
	case !fits:
		return errors.New("it is a disk with other stores or numbers; leave them out to add a snapshot, change a store with 'imgnfs fog repair --replace', or choose another name")
	case len(s.file.Snapshots) >= regen.MaxSnapshots:
		return fmt.Errorf("it has %d snapshots, which is the limit; remove some with 'imgnfs fog prune'", regen.MaxSnapshots)
	case len(stores) > 0:
		err = s.trustGiven()
	}
	s.openSites(false)
	return err
}
