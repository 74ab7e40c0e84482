package layout

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

const listingPath = "testdata/api.txt"

var update = flag.Bool("update", false, "rewrite "+listingPath+" from the code")

func TestTheGoAPIIsAsListed(t *testing.T) {
	var got []string
	for _, pkg := range loadPublic(t) {
		l := listing{pkg: pkg}
		for _, name := range pkg.Scope().Names() {
			l.addObject(pkg.Scope().Lookup(name))
		}
		got = append(got, l.lines...)
	}
	if *update {
		testenv.Check(t, os.WriteFile(listingPath, []byte(strings.Join(got, "\n")+"\n"), 0o644))
	}
	text, err := os.ReadFile(listingPath)
	testenv.Check(t, err)
	listed := strings.Split(strings.TrimSpace(string(text)), "\n")
	for _, line := range listed {
		if !slices.Contains(got, line) {
			t.Errorf("gone or changed, which breaks its users: %s", line)
		}
	}
	for _, line := range got {
		if !slices.Contains(listed, line) {
			t.Errorf("new; to promise it for good, run go test ./test/layout -update: %s", line)
		}
	}
}

// loadPublic reads the compiler's own record of each package that is meant for other modules.
func loadPublic(t *testing.T) (public []*types.Package) {
	t.Helper()
	var paths []string
	for _, folder := range slices.Sorted(maps.Keys(readImports(t))) {
		if parts := strings.Split(folder, "/"); !slices.Contains([]string{"cmd", "test", "tools"}, parts[0]) && !slices.Contains(parts, "internal") {
			paths = append(paths, module+folder)
		}
	}
	args := []string{"list", "-export", "-f", "{{.Export}}"}
	// With the test's own flags, the packages are in the build cache already.
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	out, err := testenv.Command(t, "go", append(args, paths...)...).Output()
	testenv.Check(t, err)
	files := strings.Split(string(out), "\n")
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[slices.Index(paths, path)])
	})
	for _, path := range paths {
		pkg, err := compiled.Import(path)
		testenv.Check(t, err)
		public = append(public, pkg)
	}
	return public
}

// listing has one line for each thing in a package that a program can depend on.
type listing struct {
	pkg   *types.Package
	lines []string
}

func (l *listing) add(format string, args ...any) {
	l.lines = append(l.lines, strings.TrimPrefix(l.pkg.Path(), module)+": "+fmt.Sprintf(format, args...))
}

// unnamed drops the names from a signature, as they are no part of the promise.
func unnamed(t types.Type) types.Type {
	signature, ok := t.(*types.Signature)
	if !ok {
		return t
	}
	strip := func(tuple *types.Tuple) *types.Tuple {
		var bare []*types.Var
		for v := range tuple.Variables() {
			bare = append(bare, types.NewParam(token.NoPos, nil, "", unnamed(v.Type())))
		}
		return types.NewTuple(bare...)
	}
	return types.NewSignatureType(nil, nil, nil, strip(signature.Params()), strip(signature.Results()), signature.Variadic())
}

func (l *listing) spell(t types.Type) string {
	return types.TypeString(unnamed(t), func(other *types.Package) string {
		if other == l.pkg {
			return ""
		}
		return strings.TrimPrefix(other.Path(), module)
	})
}

func (l *listing) addObject(object types.Object) {
	if !object.Exported() {
		return
	}
	switch object := object.(type) {
	case *types.Const:
		l.add("const %s %s = %s", object.Name(), l.spell(object.Type()), object.Val().ExactString())
	case *types.Var:
		l.add("var %s %s", object.Name(), l.spell(object.Type()))
	case *types.Func:
		l.add("func %s%s", object.Name(), strings.TrimPrefix(l.spell(object.Type()), "func"))
	case *types.TypeName:
		l.addType(object.Name(), object.Type())
		l.addMethods(object.Name(), object.Type())
	}
}

func (l *listing) addType(name string, t types.Type) {
	switch underlying := t.Underlying().(type) {
	case *types.Struct:
		l.add("type %s struct", name)
		l.addFields(name, underlying)
	case *types.Interface:
		// The count makes a new method show as a change, since it breaks whoever implements the interface.
		l.add("type %s interface of %d methods", name, underlying.NumMethods())
	default:
		l.add("type %s %s", name, l.spell(underlying))
	}
}

func (l *listing) addFields(name string, s *types.Struct) {
	for field := range s.Fields() {
		if field.Exported() {
			l.add("field %s.%s %s", name, field.Name(), l.spell(field.Type()))
		}
		if inner, ok := field.Type().Underlying().(*types.Struct); ok && field.Embedded() {
			l.addFields(name, inner)
		}
	}
}

func (l *listing) addMethods(name string, t types.Type) {
	ofValue := types.NewMethodSet(t)
	all := ofValue
	if !types.IsInterface(t) {
		all = types.NewMethodSet(types.NewPointer(t))
	}
	for selection := range all.Methods() {
		method, receiver := selection.Obj(), name
		if ofValue.Lookup(method.Pkg(), method.Name()) == nil {
			receiver = "*" + name
		}
		if method.Exported() {
			l.add("method (%s) %s%s", receiver, method.Name(), strings.TrimPrefix(l.spell(method.Type()), "func"))
		}
	}
}
