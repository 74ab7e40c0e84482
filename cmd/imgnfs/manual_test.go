package main

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/imgnfs/imgnfs/test/testenv"
)

var (
	repository = os.DirFS("../..")

	longFlag = regexp.MustCompile("(?:^|[ `\\[])--([a-z][a-z-]*)")
	// commandLine runs to the end of a line, a code span or a shell's command.
	commandLine = regexp.MustCompile("(?m)(?:^|`|\\$ |sudo )imgnfs ([a-z]+(?: [^\n`|&;#]*)?)(?:$|[`|&;#])")
	fencedCode  = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	link        = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]+))?\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

// manual returns the text of each page by its path.
func manual(t *testing.T) map[string]string {
	t.Helper()
	pages := map[string]string{}
	for _, pattern := range []string{"*.md", "docs/*/*.md"} {
		names, err := fs.Glob(repository, pattern)
		if len(names) == 0 {
			t.Fatalf("no page matches %s: %v", pattern, err)
		}
		for _, name := range names {
			text, err := fs.ReadFile(repository, name)
			testenv.Check(t, err)
			pages[name] = strings.ReplaceAll(string(text), "\r\n", "\n")
		}
	}
	return pages
}

func flagsIn(text string) (names []string) {
	for _, match := range longFlag.FindAllStringSubmatch(text, -1) {
		names = append(names, match[1])
	}
	return names
}

func flagsOf(command *cobra.Command) []string {
	return flagsIn(command.LocalFlags().FlagUsages() + command.InheritedFlags().FlagUsages())
}

func TestTheManualHasEveryCommandAndFlag(t *testing.T) {
	pages := manual(t)
	existing := map[string][]string{}
	for _, command := range rootCommand().Commands() {
		if !regexp.MustCompile("(?m)^\\|[^|]*`" + command.Name() + "[ `]").MatchString(pages["docs/reference/commands.md"]) {
			t.Errorf("docs/reference/commands.md has no row for %s", command.Name())
		}
		page := "docs/reference/commands.md"
		if command.Name() == "load" {
			page = "docs/guides/load.md"
		}
		if slices.Contains([]string{"rm", "mkdir", "mv", "ln", "chmod", "chown"}, command.Name()) {
			page = "docs/reference/editing.md"
		}
		for _, flag := range flagsOf(command) {
			isShared := page == "docs/reference/editing.md" && (flag == "help" || slices.Contains(flagsOf(catCommand()), flag))
			if !isShared && !slices.Contains(flagsIn(pages[page]), flag) {
				t.Errorf("%s lacks %s --%s", page, command.Name(), flag)
			}
		}
		existing[page] = append(existing[page], flagsOf(command)...)
	}
	for page, flags := range existing {
		for _, firstCell := range regexp.MustCompile("(?m)^\\| `--.*? \\|").FindAllString(pages[page], -1) {
			for _, flag := range flagsIn(firstCell) {
				if !slices.Contains(flags, flag) && !slices.Contains(existing["docs/reference/commands.md"], flag) {
					t.Errorf("%s has a row for --%s, which is no flag", page, flag)
				}
			}
		}
	}
}

func TestTheManualsCommandLinesExist(t *testing.T) {
	root := rootCommand()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for page, text := range manual(t) {
		code := slices.Concat(fencedCode.FindAllString(text, -1), regexp.MustCompile("`[^`]+`").FindAllString(fencedCode.ReplaceAllString(text, ""), -1))
		for _, match := range commandLine.FindAllStringSubmatch(strings.ReplaceAll(strings.Join(code, "\n"), "\\\n", ""), -1) {
			command, _, err := root.Find(strings.Fields(match[1]))
			if err != nil {
				t.Errorf("%s: imgnfs %s: %v", page, match[1], err)
				continue
			}
			for _, flag := range flagsIn(match[1]) {
				if flag != "help" && !slices.Contains(flagsOf(command), flag) {
					t.Errorf("%s: imgnfs %s: there is no --%s", page, match[1], flag)
				}
			}
		}
	}
}

// anchors names a page's headings as GitHub does.
func anchors(text string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(fencedCode.ReplaceAllString(text, ""), -1) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

func TestTheManualsLinksResolve(t *testing.T) {
	pages := manual(t)
	for page, text := range pages {
		for _, match := range link.FindAllStringSubmatch(fencedCode.ReplaceAllString(text, ""), -1) {
			target, anchor := page, match[2]
			if match[1] != "" {
				target = path.Join(path.Dir(page), match[1])
			}
			if _, err := fs.Stat(repository, target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
				t.Errorf("%s: %s has no heading for #%s", page, target, anchor)
			}
		}
	}
}
