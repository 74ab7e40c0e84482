package main

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// manualPages has a page for imgnfs and for each of its own commands.
func (r release) manualPages(program string) ([]file, error) {
	return r.pagesFrom(program, []string{"imgnfs"}, "")
}

// pagesFrom starts at one command, such as "imgnfs cache", whose summary only its parent's help has.
func (r release) pagesFrom(program string, command []string, summary string) ([]file, error) {
	text, err := output("", nil, program, slices.Concat(command[1:], []string{"--help"})...)
	if err != nil {
		return nil, err
	}
	h, err := parseHelp(string(text))
	if err != nil {
		return nil, fmt.Errorf("the help of %s: %w", strings.Join(command, " "), err)
	}
	if summary == "" {
		summary, _, _ = strings.Cut(h.description, "\n")
	}
	var pages []file
	for _, sub := range h.commands {
		if hasPage(sub.term) {
			more, err := r.pagesFrom(program, slices.Concat(command, []string{sub.term}), sub.meaning)
			if err != nil {
				return nil, err
			}
			pages = append(pages, more...)
		}
	}
	name := strings.Join(command, "-")
	return append(pages, file{name: name + ".1", data: r.page(name, summary, h)}), nil
}

// hasPage leaves out the commands that cobra adds.
func hasPage(command string) bool { return command != "help" && command != "completion" }

// page writes man(7).
func (r release) page(name, summary string, h help) []byte {
	page := fmt.Appendf(nil, ".TH %s 1 %s \"imgnfs %s\" \"imgnfs Manual\"\n.nh\n.ad l\n",
		roff(strings.ToUpper(name)), r.date.Format(time.DateOnly), r.version)
	section := func(title, body string) {
		if body != "" {
			page = fmt.Appendf(page, ".SH %s\n%s\n", title, strings.TrimSuffix(body, "\n"))
		}
	}
	var commands, options strings.Builder
	for _, sub := range h.commands {
		term := ".B " + roff(sub.term)
		if hasPage(sub.term) {
			term = ".BR " + roff(name+"-"+sub.term) + " (1)"
		}
		fmt.Fprintf(&commands, ".TP\n%s\n%s\n", term, roff(sub.meaning))
	}
	for _, flag := range h.flags {
		fmt.Fprintf(&options, ".TP\n%s\n%s\n", flagTerm(flag.term), roff(flag.meaning))
	}
	seeAlso := ".BR imgnfs (1),\n"
	if name == "imgnfs" {
		seeAlso = ""
	}

	section("NAME", roff(name+" - "+summary))
	section("SYNOPSIS", verbatim(h.usage))
	section("DESCRIPTION", strings.ReplaceAll(roff(h.description), "\n\n", "\n.PP\n"))
	section("ALIASES", verbatim(h.aliases))
	section("COMMANDS", commands.String())
	section("OPTIONS", options.String())
	section("EXAMPLES", verbatim(h.examples))
	section("SEE ALSO", seeAlso+".BR nfs (5)\n.PP\nThe whole manual is in\n.IR /usr/share/doc/imgnfs/docs ,\nor in the archive that held this page.")
	return page
}

// flagTerm sets the names of "-l, --listen address" in bold, and the argument in italics.
func flagTerm(term string) string {
	words := strings.Fields(term)
	for i, word := range words {
		font := `\fI`
		if strings.HasPrefix(word, "-") {
			font = `\fB`
		}
		words[i] = font + roff(word) + `\fR`
	}
	return strings.Join(words, " ")
}

func verbatim(text string) string {
	if text == "" {
		return ""
	}
	return ".nf\n" + roff(text) + "\n.fi"
}

// roffEscapes keep the characters that a shell needs from being typeset, and a line from being a request.
var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`, "\n.", "\n\\&.")

func roff(text string) string {
	return roffEscapes.Replace("\n" + text)[1:]
}
