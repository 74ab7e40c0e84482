package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestCheckListsAnExportsFileOrGivesTheLine(t *testing.T) {
	image, err := filepath.Abs(card)
	testenv.Check(t, err)
	file := func(text string) string {
		return writeFile(t, "exports", []byte(strings.ReplaceAll(text, "CARD", `"`+filepath.ToSlash(image)+`"`)))
	}
	good := file("\ufeff# The lab\r\nCARD\t10.0.0.0/8 \\\r\n 10.1.1.1(rw)\r\nreader.img *(removable)\r\n")
	checked := imgnfs(t, "serve", "--check", "--exports", good, "--allow", "::1", "extra="+card)
	checked.expect(t, 0, "/card ", "10.0.0.0/8 (read-only), 10.1.1.1 (writable)\n", "/reader ", "/extra ", "::1 (read-only)\n")
	if strings.Contains(checked.stdout, "Serving") {
		t.Errorf("it served:\n%s", checked.stdout)
	}

	for _, c := range []struct{ text, cause, remedy string }{
		{"CARD *\n\nCARD 10.0.0.1 (rw)\n", "line 3", "everyone"},
		{"CARD *\nmissing.img *\n", "line 2", "check the path"},
		{"# nothing\n", "lists no exports", "add a line"},
	} {
		imgnfs(t, "serve", "--check", "--exports", file(c.text)).expectOneLine(t, c.cause, c.remedy)
		imgnfs(t, "serve", "--exports", file(c.text)).expectOneLine(t, c.cause, c.remedy)
	}
	imgnfs(t, "serve", "--exports", good, "--rw").expectOneLine(t, "--rw is for images on the command line", "each line")
	imgnfs(t, "serve", "--exports", good, card).expectOneLine(t, "command line", "NAME=IMAGE")
	imgnfs(t, "status", "--control", good).expectOneLine(t, "no server answers", "check that it is running")
	imgnfs(t, "serve", "--control", good, card).expectOneLine(t, "--control", "another path")
}
