package exportsfile

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/server/access"
)

// entry is what one line says, with its continuations.
type entry struct {
	path     word
	image    string
	clients  []client
	settings []setting
}

type client struct {
	word
	rule access.Rule
}

// setting is an option of the export.
type setting struct {
	word
	option, value string
}

func parseEntry(words []word) (*entry, error) {
	e := &entry{path: words[0]}
	e.parsePath()
	var defaults []string
	for i, w := range words[1:] {
		var err error
		if list, ok := strings.CutPrefix(w.text, "-"); ok {
			defaults = append(defaults, splitOptions(list)...)
			err = e.apply(new(access.Rule), splitOptions(list), w)
			if err == nil && i == len(words)-2 {
				err = fmt.Errorf("%q is followed by no client; defaults go before the clients that they are for", w.text)
			}
		} else {
			err = e.parseClient(w, defaults)
		}
		if err == nil && len(defaults) > maxDefaults {
			err = fmt.Errorf("there are more than %d default options", maxDefaults)
		}
		if err != nil {
			return nil, w.fault(err)
		}
	}
	if len(e.clients) == 0 {
		return nil, e.path.fault(fmt.Errorf(`%q has no clients; list them after it, or write * for everyone (a line that goes on must end with \)`, unquote(e.path.text)))
	}
	return e, nil
}

const maxDefaults = 64

// parsePath reads [NAME=]IMAGE.
func (e *entry) parsePath() {
	before, after, named := strings.Cut(e.path.text, "=")
	name := strings.TrimPrefix(unquote(before), "/")
	if e.image = unquote(e.path.text); named && !strings.ContainsAny(name, `/\`) {
		e.image, e.settings = unquote(after), []setting{{e.path, "name", name}}
	}
}

func (e *entry) parseClient(w word, defaults []string) error {
	name, list, hasOptions := strings.Cut(w.text, "(")
	list, closed := strings.CutSuffix(list, ")")
	switch {
	case name == "":
		return errors.New(`"(" must follow its client with no space: in exports(5), options that stand alone open the export to everyone; write CLIENT(options), or *(options) if everyone is meant`)
	case hasOptions && !closed, strings.Contains(list, ")") && !strings.Contains(list, `"`):
		return fmt.Errorf(`%q goes on after ")"; put a space between clients`, w.text)
	case !hasOptions && isOption(name):
		return fmt.Errorf("%q is an option, not a client; write CLIENT(%[1]s), or -%[1]s before the clients", name)
	}
	rule, err := access.Parse(unquote(name))
	if err != nil && len(e.clients) == 0 && strings.ContainsAny(name, `/\`) && !strings.ContainsAny(name[:1], "0123456789") {
		return fmt.Errorf("%w; if it is part of the image's path, put the path in quotes", err)
	} else if err != nil {
		return err
	}
	rule.ReadOnly = true
	for _, option := range defaults {
		_ = rule.Set(unquote(option)) // Checked where it was written; an export's option is none of a rule's.
	}
	err = e.apply(&rule, splitOptions(list), w)
	e.clients = append(e.clients, client{w, rule})
	return err
}

func isOption(text string) bool {
	first, _, _ := strings.Cut(text, ",")
	name, _, _ := strings.Cut(first, "=")
	_, ours := takesValue[name]
	return ours && first != name || first != "" && new(access.Rule).Set(first) == nil
}

func (e *entry) apply(rule *access.Rule, options []string, w word) error {
	for _, text := range options {
		text = unquote(text)
		option, value, hasValue := strings.Cut(text, "=")
		switch needsValue, ours := takesValue[option]; {
		case ours && needsValue && value == "":
			return fmt.Errorf("%s needs a value; write %[1]s=VALUE", option)
		case ours && !needsValue && hasValue:
			return fmt.Errorf("%s takes no value; write it alone, or leave it out", option)
		case ours:
			e.settings = append(e.settings, setting{w, option, value})
			continue
		}
		if err := rule.Set(text); errors.Is(err, access.ErrUnknownOption) {
			return fmt.Errorf("%w; an export also takes %s", err, exportOptions)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// name is the first that the entry gives, if any.
func (e *entry) name() (string, bool) {
	if i := slices.IndexFunc(e.settings, func(s setting) bool { return s.option == "name" }); i >= 0 {
		return e.settings[i].value, true
	}
	return "", false
}

func pathIn(dir, path string) (string, error) {
	switch {
	case path == "" || strings.ContainsRune(path, 0):
		return "", fmt.Errorf("%q is not a path", path)
	case imageurl.Is(path):
		return "", errors.New("it cannot be a URL; name a file on this host")
	case strings.HasPrefix(path, "~/"):
		return "", fmt.Errorf("%q: ~ is not expanded here; write the whole path", path)
	case filepath.IsAbs(path):
		return filepath.Clean(path), nil
	}
	return filepath.Join(dir, path), nil
}
