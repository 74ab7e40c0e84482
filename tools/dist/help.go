package main

import (
	"fmt"
	"regexp"
	"strings"
)

// help is what cobra prints for one command. Reading it from the finished program, as help2man does,
// keeps the manual's generator out of that program.
type help struct {
	description              string
	usage, aliases, examples string
	commands, flags          []entry
}

// entry is a row of a table: a command's name or a flag with its argument, and what it does.
type entry struct{ term, meaning string }

var (
	helpHeading = regexp.MustCompile(`(?m)^([A-Z][A-Za-z ]*):\n`)
	helpTrailer = regexp.MustCompile(`\nUse ".*" for more information about a command\.\n$`)
	helpRow     = regexp.MustCompile(`^ +(\S+(?: \S+)*) {2,}(\S.*)$`)
)

// parseHelp refuses what it does not understand, so that nothing is missing from a page unnoticed.
func parseHelp(text string) (h help, err error) {
	description, rest, found := strings.Cut(helpTrailer.ReplaceAllString(text, ""), "\n\nUsage:\n")
	if !found {
		return h, fmt.Errorf("there is no usage in %q", text)
	}
	h.description, rest = description, "Usage:\n"+rest
	bodies := helpHeading.Split(rest, -1)[1:]
	for i, heading := range helpHeading.FindAllStringSubmatch(rest, -1) {
		body := strings.TrimRight(bodies[i], "\n")
		switch heading[1] {
		case "Usage":
			h.usage = outdent(body)
		case "Aliases":
			h.aliases = outdent(body)
		case "Examples":
			h.examples = outdent(body)
		case "Available Commands":
			h.commands, err = appendRows(h.commands, body)
		case "Flags", "Global Flags":
			h.flags, err = appendRows(h.flags, body)
		default:
			err = fmt.Errorf("the section %q is unknown", heading[1])
		}
		if err != nil {
			return h, err
		}
	}
	return h, nil
}

func appendRows(rows []entry, table string) ([]entry, error) {
	for line := range strings.SplitSeq(table, "\n") {
		cells := helpRow.FindStringSubmatch(line)
		if cells == nil {
			return nil, fmt.Errorf("the row %q has no two columns", line)
		}
		rows = append(rows, entry{cells[1], cells[2]})
	}
	return rows, nil
}

func outdent(text string) string {
	return strings.ReplaceAll("\n"+text, "\n  ", "\n")[1:]
}
