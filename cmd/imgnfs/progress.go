package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/transfer"
	"github.com/imgnfs/imgnfs/internal/printable"
)

const redrawPeriod = 100 * time.Millisecond

// progressLine redraws one line on a terminal. Elsewhere it prints only what goes wrong.
type progressLine struct {
	out            io.Writer
	terminal       bool
	started, drawn time.Time
	// steps orders watch and clear, since an awaited image goes on opening in the background.
	steps sync.Mutex
}

func newProgressLine(out io.Writer) *progressLine {
	file, ok := out.(*os.File)
	return &progressLine{out: out, terminal: ok && term.IsTerminal(int(file.Fd())), started: time.Now()}
}

func (l *progressLine) Advanced(p transfer.Progress) {
	if !l.terminal || time.Since(l.drawn) < redrawPeriod {
		return
	}
	l.drawn = time.Now()
	rate := float64(p.Bytes) / max(time.Since(l.started), redrawPeriod).Seconds()
	fmt.Fprintf(l.out, "\r%3.0f%%  %s of %s  %d of %d files  %s/s\x1b[K", 100*float64(p.Bytes)/float64(max(p.TotalBytes, 1)),
		printable.Size(p.Bytes), printable.Size(p.TotalBytes), p.Files, p.TotalFiles, printable.Size(int64(rate)))
}

func (l *progressLine) clear() {
	l.steps.Lock()
	defer l.steps.Unlock()
	if !l.drawn.IsZero() {
		fmt.Fprint(l.out, "\r\x1b[K")
		l.drawn = time.Time{}
	}
}

func (l *progressLine) Skipped(path string) {
	l.Failed(path, errors.New("skipped, as it is a device, FIFO or socket; -a copies those"))
}

func (l *progressLine) NotKept(loss transfer.Loss) {
	files := loss.Path
	if loss.Files > 1 {
		files += fmt.Sprintf(" and %d more", loss.Files-1)
	}
	l.Failed("warning: "+files, fmt.Errorf("%s was not kept: %w", loss.What, loss.Err))
}

func (l *progressLine) Failed(path string, err error) {
	l.clear()
	complain(l.out, fmt.Errorf("%s: %w", path, err))
}
