package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/transfer"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// lister prints the operands of one ls.
type lister struct {
	long, recursive, hasSeveral bool
	// array is nil unless the output is JSON.
	array  *jsonArray
	out    *bufio.Writer
	stderr io.Writer
	// hasPrinted is set once a directory has been listed, and failed once one below an operand could not be.
	hasPrinted, failed bool
}

func (l *lister) list(ctx context.Context, tree *adapter.Filesystem, at location) error {
	info, err := tree.Lstat(at.path)
	if err != nil {
		return err
	}
	describesLinks := l.long || l.array != nil
	if target, statErr := tree.Stat(at.path); statErr == nil && target.IsDir() && (info.IsDir() || !describesLinks) {
		err = l.listDir(ctx, tree, at, target.(adapter.FileInfo).Node(), transfer.Visits{})
	} else {
		l.heading(at, l.hasSeveral)
		l.print(at, info, nil)
	}
	return cmp.Or(l.out.Flush(), err)
}

func (l *lister) heading(at location, isWanted bool) {
	if l.array != nil || !isWanted {
		return
	}
	if l.recursive && l.hasPrinted {
		fmt.Fprintln(l.out)
	}
	l.hasPrinted = true
	fmt.Fprintf(l.out, "%s:\n", printable.Text(at.String()))
}

func (l *lister) print(at location, info fs.FileInfo, damage error) {
	switch {
	case l.array != nil:
		l.array.add(describeFile(at, info.(adapter.FileInfo), damage))
	case l.long:
		fmt.Fprintln(l.out, longLine(info.(adapter.FileInfo)))
	default:
		fmt.Fprintln(l.out, printable.Text(info.Name()))
	}
}

// listDir returns the directory's own first fault, and reports those below it.
func (l *lister) listDir(ctx context.Context, tree *adapter.Filesystem, at location, dir adapter.Node, visits transfer.Visits) error {
	leave, err := visits.Enter(dir, at.path)
	if err != nil {
		return err
	}
	defer leave()
	l.heading(at, l.hasSeveral || l.recursive)
	infos, err := tree.ReadDir(at.path)
	for _, info := range infos {
		var damage error
		if info.Mode() == fs.ModeIrregular {
			_, damage = tree.Lstat(at.child(info.Name()).path)
		}
		l.print(at.child(info.Name()), info, damage)
		err = cmp.Or(err, damage)
	}
	for _, info := range infos {
		if !l.recursive || !info.IsDir() || ctx.Err() != nil {
			continue
		}
		below := at.child(info.Name())
		if err := l.listDir(ctx, tree, below, info.(adapter.FileInfo).Node(), visits); err != nil {
			if failed, ok := errors.AsType[*fs.PathError](err); ok {
				below.path = failed.Path
			}
			l.failed, _ = true, l.out.Flush()
			complain(l.stderr, fmt.Errorf("%v: %w", below, cause(err)))
		}
	}
	return err
}

func (l location) child(name string) location {
	l.path = strings.TrimSuffix(l.path, "/") + "/" + name
	return l
}
