package layout

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// levels has the top-level folders, from the ground up. Code may use its own folder, and those of lower levels.
var levels = [][]string{
	{"internal"}, {"disk"}, {"volume"}, {"mbr"}, {"ext2", "fat", "formats"}, {"adapter"}, {"metrics"}, {"server"}, {"cmd"}, {"test"}, {"tools"},
}

func topFolder(pkg string) string { return strings.Split(pkg, "/")[0] }

// levelOf is -1 for a folder that has none.
func levelOf(pkg string) int {
	return slices.IndexFunc(levels, func(folders []string) bool { return slices.Contains(folders, topFolder(pkg)) })
}

func (all imports) faults() (faults []string) {
	for _, from := range slices.Sorted(maps.Keys(all)) {
		if levelOf(from) < 0 {
			faults = append(faults, from+" has no place in the order")
			continue
		}
		for _, to := range all[from] {
			if topFolder(to) != topFolder(from) && levelOf(to) >= levelOf(from) {
				faults = append(faults, fmt.Sprintf("%s imports %s, which is not below it", from, to))
			}
		}
	}
	return slices.Compact(faults)
}

func TestImportsPointDown(t *testing.T) {
	all := readImports(t)
	for _, fault := range all.faults() {
		t.Error(fault)
	}
	for _, folder := range slices.Concat(levels...) {
		if !slices.ContainsFunc(slices.Collect(maps.Keys(all)), func(pkg string) bool { return topFolder(pkg) == folder }) {
			t.Errorf("%s is in the order, and has no package", folder)
		}
	}
	if !slices.Contains(all["adapter"], "volume") {
		t.Error("the imports were not read")
	}
}

func TestAnImportThatDoesNotPointDownIsAFault(t *testing.T) {
	got := imports{
		"adapter":           {"volume", "test/testenv"},
		"ext2":              {"ext2/internal/jbd2", "fat"},
		"fat/internal/tree": {"internal/xdr", "test/fattest"},
		"internal/rpc":      {"volume"},
		"new":               nil,
	}.faults()
	want := []string{
		"adapter imports test/testenv, which is not below it",
		"ext2 imports fat, which is not below it",
		"fat/internal/tree imports test/fattest, which is not below it",
		"internal/rpc imports volume, which is not below it",
		"new has no place in the order",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestTheEnginesKnowNothingOfNFS(t *testing.T) {
	protocol := []string{"internal/nfsclient", "internal/nfsstat", "internal/rpc", "internal/rpcbind"}
	for from, all := range readImports(t) {
		for _, to := range all {
			if level := levelOf(from); level > 0 && level < levelOf("adapter") && slices.Contains(protocol, to) {
				t.Errorf("%s imports %s", from, to)
			}
		}
	}
}

func TestTheArchitectureNamesEveryFolderInOrder(t *testing.T) {
	page, err := os.ReadFile(moduleRoot + "/docs/internals/architecture.md")
	testenv.Check(t, err)
	// In the order of ls. Three folders hold no Go code.
	folders := append(slices.Concat(levels...), "deploy", "docs", "scripts")
	slices.Sort(folders)
	var picture, table []string
	for _, match := range regexp.MustCompile(`(?m)^ +\w+\["(\w+)/`).FindAllSubmatch(page, -1) {
		picture = append(picture, string(match[1]))
	}
	for _, match := range regexp.MustCompile("(?m)^\\| `(\\w+)/` \\| ?(\\d*) \\|").FindAllSubmatch(page, -1) {
		folder, level := string(match[1]), string(match[2])
		if table = append(table, folder); level != strings.TrimPrefix(fmt.Sprint(levelOf(folder)), "-1") {
			t.Errorf("the table puts %s on level %q, want %d", folder, level, levelOf(folder))
		}
	}
	if !slices.Equal(picture, folders) || !slices.Equal(table, folders) {
		t.Errorf("the picture has\n%v\nand the table\n%v\nwant\n%v", picture, table, folders)
	}
}
