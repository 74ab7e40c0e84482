// Package driveset keeps a server's drives and rules in step with its command line and its exports file.
package driveset

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/exportsfile"
)

// Rules are by export name.
type Rules = map[string][]access.Rule

// Attacher is [adapter.Exports.Attach] or its like, with whatever progress and advice the caller adds.
type Attacher func(ctx context.Context, name, path string, options adapter.Options) (*adapter.Drive, error)

// Set holds the drives. Its fields must be set before it is used.
type Set struct {
	Exports *adapter.Exports
	// File is the exports file, if there is one. Its exports are opened with Defaults.
	File     string
	Defaults adapter.Options
	// AttachOrAwait is for the file's exports at the start, and for those that a failed reload puts back. Clients may
	// have those mounted, and one server that is down must not keep them from the others.
	Attach, AttachOrAwait Attacher

	// changing is held through a reload, and guards the two fields below.
	changing sync.Mutex
	fixed    Rules
	listed   []exportsfile.Export

	mu     sync.Mutex // guards drives
	drives []*adapter.Drive
}

// Drives is in the order in which they were attached.
func (s *Set) Drives() []*adapter.Drive {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.drives)
}

// Drive returns nil if no export has the name.
func (s *Set) Drive(name string) *adapter.Drive {
	for _, drive := range s.Drives() {
		if drive.Name() == name {
			return drive
		}
	}
	return nil
}

// Add attaches an export that no reload changes. With no rules, the server's general ones apply.
func (s *Set) Add(ctx context.Context, name, path string, options adapter.Options, rules []access.Rule) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.fixed == nil {
		s.fixed = Rules{}
	}
	s.fixed[name] = rules
	return s.attach(ctx, s.Attach, name, path, options)
}

func (s *Set) attach(ctx context.Context, how Attacher, name, path string, options adapter.Options) error {
	drive, err := how(ctx, name, path, options)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drives = append(s.drives, drive)
	return nil
}

// CloseError is a failure to make an export's last changes durable.
type CloseError struct {
	Path string
	Err  error
}

func (e *CloseError) Error() string { return fmt.Sprintf("%s: %v", e.Path, e.Err) }

func (e *CloseError) Unwrap() error { return e.Err }

// closeTimeout is how long a hung card may hold up a reload or a stop. A slow disk may need most of it.
const closeTimeout = 2 * time.Minute

// detach closes drives side by side, so that one that hangs keeps no other from being left whole.
func (s *Set) detach(ctx context.Context, leaves func(*adapter.Drive) bool) error {
	s.mu.Lock()
	leaving := slices.DeleteFunc(slices.Clone(s.drives), func(d *adapter.Drive) bool { return !leaves(d) })
	s.drives = slices.DeleteFunc(s.drives, leaves)
	s.mu.Unlock()

	ctx, cancel := context.WithTimeoutCause(context.WithoutCancel(ctx), closeTimeout, fmt.Errorf("it did not answer within %v", closeTimeout))
	defer cancel()
	errs := make([]error, len(leaving))
	var all sync.WaitGroup
	for i, drive := range leaving {
		all.Go(func() {
			if err := drive.Close(ctx); err != nil {
				errs[i] = &CloseError{drive.Path(), err}
			}
		})
	}
	all.Wait()
	return errors.Join(errs...)
}

// Close closes every drive, once a reload that is under way has ended.
func (s *Set) Close(ctx context.Context) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	return s.detach(ctx, func(*adapter.Drive) bool { return true })
}

// rulesFor lets the last of several lists win.
func (s *Set) rulesFor(lists ...[]exportsfile.Export) Rules {
	rules := maps.Clone(s.fixed)
	if rules == nil {
		rules = Rules{}
	}
	maps.DeleteFunc(rules, func(_ string, own []access.Rule) bool { return len(own) == 0 })
	for _, list := range lists {
		maps.Copy(rules, exportsfile.Rules(list))
	}
	return rules
}
