package lvm

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxDepth is twice what a group needs, whose segments are four sections deep.
const maxDepth = 8

// section is a part of the metadata's text between braces. Its methods take nil for an empty one.
type section struct {
	name string
	// settings have one value each, or those of a list. Numbers are kept as they were written.
	settings map[string][]string
	sections []*section
}

func (s *section) list(key string) []string {
	if s == nil {
		return nil
	}
	return s.settings[key]
}

func (s *section) has(key, value string) bool { return slices.Contains(s.list(key), value) }

// text is empty for a setting that is absent.
func (s *section) text(key string) string {
	if values := s.list(key); len(values) == 1 {
		return values[0]
	}
	return ""
}

// number is negative for a setting that is absent, or is no count.
func (s *section) number(key string) int64 { return parseCount(s.text(key)) }

func parseCount(text string) int64 {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return -1
	}
	return n
}

// within lists the sections inside one that has a name.
func (s *section) within(name string) []*section {
	for _, inner := range s.sections {
		if inner.name == name {
			return inner.sections
		}
	}
	return nil
}

// parser reads the syntax of lvm.conf(5). After its first error it yields only the end.
type parser struct {
	rest string
	err  error
}

// token is a word or a string, or else one of the marks.
type token struct {
	mark mark
	text string
}

type mark byte

const (
	marks      = "{}[]=,"
	word  mark = 'w'
	end   mark = 0
	space      = " \t\r\n"
)

func parse(text []byte) (*section, error) {
	text, _, _ = bytes.Cut(text, []byte{0})
	p := parser{rest: string(text)}
	top := p.section("", 0)
	return top, p.err
}

func (p *parser) fail(format string, args ...any) {
	if p.rest = ""; p.err == nil {
		p.err = fmt.Errorf(format, args...)
	}
}

func (p *parser) next() token {
	for p.rest = strings.TrimLeft(p.rest, space); strings.HasPrefix(p.rest, "#"); p.rest = strings.TrimLeft(p.rest, space) {
		_, p.rest, _ = strings.Cut(p.rest, "\n")
	}
	if p.rest == "" {
		return token{mark: end}
	}
	if p.rest[0] == '"' {
		return p.quoted()
	}
	var t token
	switch length := strings.IndexAny(p.rest, marks+space+`#"`); {
	case length == 0:
		t.mark, p.rest = mark(p.rest[0]), p.rest[1:]
	case length < 0:
		t, p.rest = token{word, p.rest}, ""
	default:
		t, p.rest = token{word, p.rest[:length]}, p.rest[length:]
	}
	return t
}

// quoted leaves escapes as they are, since only descriptions and paths have any.
func (p *parser) quoted() token {
	for i := 1; i < len(p.rest); i++ {
		switch p.rest[i] {
		case '\\':
			i++
		case '"':
			t := token{word, p.rest[1:i]}
			p.rest = p.rest[i+1:]
			return t
		}
	}
	p.fail("a string does not end")
	return token{mark: end}
}

func (p *parser) section(name string, depth int) *section {
	s, closing := &section{name: name}, mark('}')
	if depth == 0 {
		closing = end
	} else if depth > maxDepth {
		p.fail("its sections are more than %d deep", maxDepth)
	}
	for key := p.next(); key.mark != closing && p.err == nil; key = p.next() {
		switch after := p.next(); {
		case key.mark == word && after.mark == '{':
			s.sections = append(s.sections, p.section(key.text, depth+1))
		case key.mark == word && after.mark == '=':
			if s.settings == nil {
				s.settings = map[string][]string{}
			}
			s.settings[key.text] = p.values()
		default:
			p.fail("the section %.40q is not well formed", name)
		}
	}
	return s
}

func (p *parser) values() (values []string) {
	t := p.next()
	if t.mark == word {
		return []string{t.text}
	}
	if t.mark == '[' {
		for t = p.next(); t.mark == word || t.mark == ','; t = p.next() {
			if t.mark == word {
				values = append(values, t.text)
			}
		}
		if t.mark == ']' {
			return values
		}
	}
	p.fail("a value is not well formed")
	return nil
}
