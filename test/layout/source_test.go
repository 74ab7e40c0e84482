package layout

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"strconv"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

const (
	module     = "github.com/imgnfs/imgnfs/"
	moduleRoot = "../.."
)

// imports maps each package's folder to those of the module's packages that it imports.
type imports map[string][]string

// readImports reads the files of every system, and leaves out tests.
func readImports(t *testing.T) imports {
	t.Helper()
	found, tree := imports{}, os.DirFS(moduleRoot)
	testenv.Check(t, fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (entry.Name() == "testdata" || entry.Name() == "vendor" || entry.Name()[0] == '.'):
			return fs.SkipDir
		case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path.Join(moduleRoot, name), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		own := found[path.Dir(name)]
		for _, spec := range file.Imports {
			target, _ := strconv.Unquote(spec.Path.Value)
			if folder, ours := strings.CutPrefix(target, module); ours {
				own = append(own, folder)
			}
		}
		found[path.Dir(name)] = own
		return nil
	}))
	return found
}
