package layout

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"
)

// order has a place for every package. One may import only from later rows, or from its own entry. An
// entry that ends in "/..." also covers the packages below it that have none of their own.
var order = [][]string{
	// Tools and test helpers come first, so that the product can import none of them.
	{"internal/bench", "internal/dist", "internal/e2e", "internal/layout", "internal/load/loadtest", "fat/internal/fattest"},
	{"internal/lab", "internal/stress"},
	{"internal/simdisk", "internal/testimage"},
	{"internal/testenv", "volume/volumetest"},

	{"cmd/imgnfs"},
	{"internal/control", "internal/statuspage"},
	{"internal/demo", "internal/lineup", "internal/load/...", "internal/report", "internal/transfer"},
	{"server/...", "internal/nfsclient"},
	{"internal/rpcbind"},
	{"metrics", "internal/rpc"},
	{"adapter"},
	// Nothing below this row knows of NFS.
	{"internal/nfsstat"},
	{"fat/...", "ext2/..."},
	{"mbr", "internal/writable"},
	{"internal/acl"},
	{"volume", "internal/card"},
	{"disk/container", "disk/overlay"},
	{"disk"},
	{
		"internal/blockdev", "internal/exportname", "internal/hostfs", "internal/filewatch", "internal/parse", "internal/printable", "internal/probe",
		"internal/recent", "internal/sockowner", "internal/sparse", "internal/xdr",
	},
	{"internal/hostpath"},
}

// place returns a package's entry in the order and its row, or no entry.
func place(folder string) (entry string, row int) {
	candidates := []string{folder}
	for ; folder != "."; folder = path.Dir(folder) {
		candidates = append(candidates, folder+"/...")
	}
	for _, entry := range candidates {
		if row := slices.IndexFunc(order, func(entries []string) bool { return slices.Contains(entries, entry) }); row >= 0 {
			return entry, row
		}
	}
	return "", 0
}

func (all imports) faults() (faults []string) {
	for _, from := range slices.Sorted(maps.Keys(all)) {
		fromEntry, fromRow := place(from)
		if fromEntry == "" {
			faults = append(faults, from+" has no place in the order")
			continue
		}
		for _, to := range all[from] {
			if toEntry, toRow := place(to); toEntry != "" && toEntry != fromEntry && toRow <= fromRow {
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
	for _, entry := range slices.Concat(order...) {
		if _, exists := all[strings.TrimSuffix(entry, "/...")]; !exists {
			t.Errorf("%s is in the order, and is no package", entry)
		}
	}
	if !slices.Contains(all["adapter"], "volume") {
		t.Error("the imports were not read")
	}
}

func TestAnImportThatDoesNotPointDownIsAFault(t *testing.T) {
	got := imports{
		"adapter":           {"volume", "internal/testenv"},
		"ext2":              {"ext2/internal/jbd2", "fat"},
		"fat/internal/tree": {"internal/nfsstat", "fat/internal/fattest"},
		"internal/new":      nil,
	}.faults()
	want := []string{
		"adapter imports internal/testenv, which is not below it",
		"ext2 imports fat, which is not below it",
		"fat/internal/tree imports internal/nfsstat, which is not below it",
		"fat/internal/tree imports fat/internal/fattest, which is not below it",
		"internal/new has no place in the order",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
