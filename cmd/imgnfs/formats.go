package main

import (
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
)

// formatsServed ends a message about what is not.
func formatsServed() string {
	var names []string
	for _, format := range adapter.Formats() {
		names = append(names, format.Name)
	}
	return "imgnfs reads images of " + joinWords(names, "and")
}

// diskChoices lists what --as takes for a whole disk.
func diskChoices() []string {
	choices := []string{string(adapter.AsPartitions), string(adapter.AsLVM)}
	for _, format := range adapter.Formats() {
		choices = append(choices, string(format.As))
	}
	return choices
}

// joinWords takes two or more, and gives "a, b and c".
func joinWords(words []string, conjunction string) string {
	last := len(words) - 1
	return strings.Join(words[:last], ", ") + " " + conjunction + " " + words[last]
}
