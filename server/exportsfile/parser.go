package exportsfile

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/exportname"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/server/access"
)

// parser gathers entries into exports. As in exports(5), several lines may add clients to one.
type parser struct {
	dir     string
	resolve func(access.Rule) ([]access.Rule, error)
	drafts  []*draft
	byName  map[string]*draft
}

// draft is an export, and where each thing about it was first said.
type draft struct {
	Export
	settings map[string]setting
	clients  map[string]client
}

func (p *parser) add(words []word) error {
	e, err := parseEntry(words)
	if err != nil {
		return err
	}
	d, err := p.draftFor(e)
	if err != nil {
		return e.path.fault(err)
	}
	for _, s := range e.settings {
		if err := d.set(s, p.dir); err != nil {
			return s.fault(err)
		}
	}
	for _, c := range e.clients {
		if err := p.admit(d, c); err != nil {
			return c.fault(err)
		}
	}
	return nil
}

func (p *parser) draftFor(e *entry) (*draft, error) {
	image := e.image
	if !imageurl.Is(image) {
		var err error
		if image, err = pathIn(p.dir, image); err != nil {
			return nil, err
		}
	}
	name, named := e.name()
	if !named {
		name = adapter.DefaultName(image)
	}
	switch d := p.byName[name]; {
	case !exportname.Valid(name):
		return nil, fmt.Errorf("name %q: %w; write NAME=IMAGE", name, adapter.ErrBadName)
	case d == nil:
		d = &draft{Export{Line: e.path.line, Name: name, Image: image}, make(map[string]setting), make(map[string]client)}
		p.drafts, p.byName[name] = append(p.drafts, d), d
	case d.Image != image:
		return nil, fmt.Errorf("the name %q is taken by another image on line %d; write NAME=IMAGE", name, d.Line)
	}
	return p.byName[name], nil
}

func (d *draft) set(s setting, dir string) error {
	before := d.Options
	if err := d.Options.set(s.option, s.value, dir); err != nil {
		return fmt.Errorf("%s: %w", s.option, err)
	}
	first, repeated := d.settings[s.option]
	if !repeated {
		d.settings[s.option] = s
	} else if !before.equal(d.Options) || s.option == "name" && s.value != first.value {
		return fmt.Errorf("%s=%q conflicts with %q on line %d; it holds for the whole export, so give it one value", s.option, s.value, first.value, first.line)
	}
	return nil
}

func (p *parser) admit(d *draft, c client) error {
	if first, repeated := d.clients[c.rule.Client()]; repeated && first.rule != c.rule {
		return fmt.Errorf("the client %s has other options on line %d; list it once", c.rule.Client(), first.line)
	} else if repeated {
		return nil
	}
	rules, err := p.resolve(c.rule)
	if err != nil && len(d.clients) == 0 && strings.Contains(c.rule.Host, ".") {
		err = fmt.Errorf("%w; if it is part of the image's path, put the path in quotes", err)
	}
	d.clients[c.rule.Client()], d.Rules = c, append(d.Rules, rules...)
	return err
}

// finish refuses a file that one export writes and another uses.
func (p *parser) finish() ([]Export, error) {
	var exports []Export
	users, written := make(map[string]*draft), make(map[string]bool)
	for _, d := range p.drafts {
		for _, path := range []string{d.Image, d.Overlay} {
			if path == "" || imageurl.Is(path) {
				continue
			}
			writes := d.Writable() && path == cmp.Or(d.Overlay, d.Image)
			if other := users[path]; other != nil && (writes || written[path]) {
				return nil, &Error{d.Line, fmt.Errorf("%q is also used on line %d, and is written to; export it once, or give each writable export an overlay= of its own", path, other.Line)}
			}
			users[path], written[path] = d, writes
		}
		exports = append(exports, d.Export)
	}
	return exports, nil
}
