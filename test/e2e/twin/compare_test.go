//go:build linux

package twin

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"reflect"
	"slices"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

// system is one of the twins.
type system interface {
	do(operation) (result string, err error)
	// describe and names act as root.
	describe(path string) (facts, error)
	names(dir string) ([]string, error)
}

type kind string

const (
	directory kind = "directory"
	regular   kind = "file"
	fifo      kind = "FIFO"
	symbolic  kind = "link"
)

type octal uint32

func (o octal) String() string { return fmt.Sprintf("%04o", uint32(o)) }

// facts is what must match of a node. The values of attributes are in hexadecimal.
type facts struct {
	Kind            kind
	Mode            octal
	UID, GID, Links uint32
	Size            int64
	Xattrs          map[string]string
}

type tree map[string]facts

func (all tree) paths() []string { return slices.Sorted(maps.Keys(all)) }

func treeOf(t *testing.T, s system) tree {
	t.Helper()
	all := tree{}
	for todo := []string{"."}; len(todo) > 0; todo = todo[1:] {
		f, err := s.describe(todo[0])
		var names []string
		if all[todo[0]] = f; err == nil && f.Kind == directory {
			names, err = s.names(todo[0])
		}
		testenv.Check(t, err)
		for _, name := range names {
			if name != "lost+found" {
				todo = append(todo, path.Join(todo[0], name))
			}
		}
	}
	return all
}

func expectSameTrees(t *testing.T, what string, want, got tree) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-kernel +imgnfs):\n%s", what, diff)
	}
}

// errnoOf words an error as the kernel does.
func errnoOf(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	switch {
	case errors.Is(err, volume.ErrNoXattr):
		return syscall.ENODATA
	case errors.Is(err, volume.ErrUnsupported):
		return syscall.EOPNOTSUPP
	}
	for errno := syscall.EPERM; errno <= syscall.ELOOP; errno++ {
		if errors.Is(err, errno) {
			return errno
		}
	}
	return err
}

// match is a run of random operations. Without a subject, it only gives the kernel's volume contents.
type match struct {
	kernel, subject system
	overNFS         bool
}

func (m match) play(t *testing.T, seed uint64, steps int) {
	t.Helper()
	c := &chooser{Rand: rand.New(rand.NewPCG(seed, 0)), tree: treeOf(t, m.kernel), overNFS: m.overNFS}
	outcomes := map[error]int{}
	for step := range steps {
		o, before := c.next(), c.tree
		want, wantErr := m.kernel.do(o)
		outcomes[errnoOf(wantErr)]++
		if wantErr == nil && !slices.Contains([]verb{read, list, access, getXattr, listXattrs}, o.verb) {
			c.tree = treeOf(t, m.kernel)
		}
		if m.subject == nil {
			continue
		}
		got, gotErr := m.subject.do(o)
		fail := func(want, got string) {
			t.Helper()
			t.Fatalf("seed %d, step %d, %v\non %+v\nin %+v\nto %+v\nkernel: %s\nimgnfs: %s",
				seed, step, o, before[o.path], before[path.Dir(o.path)], before[o.toPath], want, got)
		}
		if !m.sameError(o, errnoOf(wantErr), errnoOf(gotErr)) || wantErr == nil && got != want {
			fail(fmt.Sprintf("%q, %v", want, wantErr), fmt.Sprintf("%q, %v", got, gotErr))
		}
		if want, exists := c.tree[o.path]; exists {
			if got, err := m.subject.describe(o.path); err != nil || !reflect.DeepEqual(m.visible(want), got) {
				fail(fmt.Sprintf("%+v", want), fmt.Sprintf("%+v, %v", got, err))
			}
		}
	}
	if m.subject != nil && (outcomes[nil] < steps/4 || outcomes[syscall.EACCES] == 0 || outcomes[syscall.EPERM] == 0) {
		t.Errorf("seed %d proves little: its outcomes are %v", seed, outcomes)
	}
}

// sameError lets a client refuse a node of the wrong kind first, as it leaves the rights on directories to the server.
func (m match) sameError(o operation, want, got error) bool {
	if m.overNFS && errors.Is(want, syscall.EACCES) && slices.Contains([]verb{unlink, rmdir, rename, link}, o.verb) {
		return slices.Contains([]error{want, syscall.ENOTDIR, syscall.EISDIR, syscall.EPERM}, got)
	}
	return errors.Is(got, want)
}

// visible leaves out what the subject cannot show.
func (m match) visible(f facts) facts {
	if m.overNFS {
		f.Xattrs = maps.Clone(f.Xattrs)
		maps.DeleteFunc(f.Xattrs, func(name, _ string) bool { return name != accessACL && name != defaultACL })
	}
	return f
}
