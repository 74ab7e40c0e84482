package lab

import (
	"flag"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// inherited are the flags of package testing that a child gets. Others name files of the parent's.
var inherited = []string{"test.failfast", "test.gocoverdir", "test.parallel", "test.short", "test.skip"}

func childArguments(t *testing.T) []string {
	args := []string{"-test.v", "-test.run=" + narrow(flag.Lookup("test.run").Value.String(), t.Name())}
	if deadline, ok := t.Deadline(); ok {
		// The child must time out first: its stacks are the ones that explain a hang.
		args = append(args, "-test.timeout="+(time.Until(deadline)/20*19).String())
	}
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") || slices.Contains(inherited, f.Name) {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	return args
}

// narrow makes a -run pattern that selects only the named test, and those of its subtests that the
// given pattern selects.
func narrow(pattern, name string) string {
	parts := strings.Split(name, "/")
	exact := make([]string, len(parts))
	for i, part := range parts {
		exact[i] = "^" + regexp.QuoteMeta(part) + "$"
	}
	var kept []string
	for _, alternative := range splitPattern(pattern, '|') {
		levels := splitPattern(alternative, '/')
		shared := min(len(levels), len(parts))
		if slices.EqualFunc(levels[:shared], parts[:shared], matches) {
			kept = append(kept, strings.Join(slices.Concat(exact, levels[shared:]), "/"))
		}
	}
	if len(kept) == 0 {
		return strings.Join(exact, "/")
	}
	return strings.Join(kept, "|")
}

func matches(level, part string) bool {
	// Package testing writes spaces as underscores, in names and patterns alike.
	matched, err := regexp.MatchString(strings.ReplaceAll(level, " ", "_"), part)
	return matched && err == nil
}

// splitPattern cuts at each separator that is neither escaped nor in brackets, as go test does.
func splitPattern(pattern string, separator byte) []string {
	var pieces []string
	start, depth, inClass := 0, 0, false
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '\\':
			i++
		case c == '[' || c == ']':
			inClass = c == '['
		case inClass:
		case c == '(':
			depth++
		case c == ')':
			depth--
		case c == separator && depth == 0:
			pieces, start = append(pieces, pattern[start:i]), i+1
		}
	}
	return append(pieces, pattern[start:])
}
