package driveset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/server/exportsfile"
)

// Read parses the exports file, and opens nothing.
func (s *Set) Read(ctx context.Context) ([]exportsfile.Export, error) {
	exports, err := exportsfile.Load(ctx, s.File, nil)
	if err == nil && len(exports) == 0 {
		// An editor may have emptied the file, to write it again.
		err = fmt.Errorf("%s: it lists no exports; add a line such as: card=/dev/sdb 192.168.1.0/24(rw)", s.File)
	}
	return exports, err
}

// AtLine says where in the file an export's fault is.
func (s *Set) AtLine(x exportsfile.Export, err error) error {
	return fmt.Errorf("%s: %w", s.File, &exportsfile.Error{Line: x.Line, Err: err})
}

// OptionsFor says how an export of the file is opened.
func (s *Set) OptionsFor(x exportsfile.Export) adapter.Options {
	options := s.Defaults
	options.CodePage, options.Location = cmp.Or(x.CodePage, options.CodePage), cmp.Or(x.Location, options.Location)
	options.Force, options.Writable = x.Force || options.Force, x.Writable()
	options.Overlay, options.Offset, options.As, options.Removable = x.Overlay, x.Offset, x.As, x.Removable
	options.Snapshot = x.Snapshot
	return options
}

func (s *Set) open(ctx context.Context, how Attacher, x exportsfile.Export) error {
	if err := s.attach(ctx, how, x.Name, x.Image, s.OptionsFor(x)); err != nil {
		return s.AtLine(x, err)
	}
	return nil
}

func (s *Set) close(ctx context.Context, exports []exportsfile.Export) error {
	return s.detach(ctx, func(d *adapter.Drive) bool {
		return slices.ContainsFunc(exports, func(x exportsfile.Export) bool { return x.Name == d.Name() })
	})
}

// without returns the exports that none of others opens in the same way.
func without(exports, others []exportsfile.Export) []exportsfile.Export {
	return slices.DeleteFunc(slices.Clone(exports), func(x exportsfile.Export) bool {
		return slices.ContainsFunc(others, func(other exportsfile.Export) bool { return x.Name == other.Name && x.OpensLike(other) })
	})
}

// Reload is [Set.Read] and then [Set.Apply], with no other change between them. It awaits no new image.
func (s *Set) Reload(ctx context.Context, setRules func(Rules) error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	wanted, err := s.Read(ctx)
	if err != nil {
		return err
	}
	return s.apply(ctx, s.Attach, wanted, setRules)
}

// Apply serves the exports of the file: all or, if an image does not open, those that it served before.
// An export whose image and options are the same stays open, whatever happens to its clients.
func (s *Set) Apply(ctx context.Context, wanted []exportsfile.Export, setRules func(Rules) error) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	return s.apply(ctx, s.AttachOrAwait, wanted, setRules)
}

func (s *Set) apply(ctx context.Context, how Attacher, wanted []exportsfile.Export, setRules func(Rules) error) (err error) {
	for _, x := range wanted {
		if _, taken := s.fixed[x.Name]; taken {
			return s.AtLine(x, fmt.Errorf("%q is also the name of an image on the command line; rename one with NAME=IMAGE", x.Name))
		}
	}
	leaving, coming := without(s.listed, wanted), without(wanted, s.listed)
	needsRoom := func(x exportsfile.Export) bool {
		return slices.ContainsFunc(leaving, func(old exportsfile.Export) bool {
			return old.Name == x.Name || old.Image == x.Image || old.Overlay != "" && old.Overlay == x.Overlay
		})
	}
	for _, x := range leaving {
		if imageurl.Is(x.Image) {
			// Its clients must outlast the time that a freshly signed URL takes to open.
			defer s.Exports.Expect(x.Name)()
		}
	}

	// What can be opened beside the old exports comes first, so that its faults disturb nobody.
	var opened, closed []exportsfile.Export
	openAll := func(second bool) error {
		for _, x := range coming {
			if needsRoom(x) != second {
				continue
			}
			if err := s.open(ctx, how, x); err != nil {
				return err
			}
			opened = append(opened, x)
		}
		return nil
	}
	// No export is ever open without its rules.
	var closeErr error
	if err = setRules(s.rulesFor(wanted, s.listed)); err == nil {
		err = openAll(false)
	}
	if err == nil {
		closed, closeErr = leaving, s.close(ctx, leaving)
		err = setRules(s.rulesFor(wanted))
	}
	if err == nil {
		err = openAll(true)
	}
	if err != nil {
		return errors.Join(err, closeErr, s.undo(ctx, opened, closed, setRules))
	}
	if s.listed = wanted; closeErr != nil {
		return fmt.Errorf("%w, but %w", ErrApplied, closeErr)
	}
	return nil
}

// Marks on an error from [Set.Reload] after which things are not as they were.
var (
	ErrApplied = errors.New("the exports were reloaded")
	ErrLost    = errors.New("is not served until the next reload")
)

func (s *Set) undo(ctx context.Context, opened, closed []exportsfile.Export, setRules func(Rules) error) error {
	err := errors.Join(s.close(ctx, opened), setRules(s.rulesFor(s.listed)))
	for _, x := range closed {
		if lost := s.open(ctx, s.AttachOrAwait, x); lost != nil {
			s.listed = without(s.listed, []exportsfile.Export{x})
			err = errors.Join(err, fmt.Errorf("/%s %w: %w", x.Name, ErrLost, lost))
		}
	}
	return err
}
