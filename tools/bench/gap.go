//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"os"
	"slices"
	"time"
)

// gap prints how long another client's stable CREATE takes, beside a write far past the end of a file on a card.
func (b bench) gap() {
	mib := 512 / b.shrink
	for _, format := range []string{"fat32", "exfat"} {
		image := b.makeImage(format, imageSize)
		c := insertCard(image)
		t := b.serve(format, c.device)
		writer, other := t.connect(), t.connect()
		root := writer.first.find(writer.root, "p1")
		file, r, written := writer.first.make(create, root, "far"), rates{}, make(chan struct{})
		go func() {
			defer close(written)
			r.time("fill", mib, func() { writer.first.write(file, mib<<20, content(0, pageSize), fileSync) })
		}()
		var took []time.Duration
		for filling := true; filling; {
			select {
			case <-written:
				filling = false
			case <-time.After(10 * time.Millisecond):
			}
			start := time.Now()
			other.first.make(create, root, fileName(len(took)))
			took = append(took, time.Since(start).Round(time.Millisecond))
		}
		writer.first.expect(file, mib<<20-pageSize, append(make([]byte, pageSize), content(0, pageSize)...))
		slices.Sort(took)
		fmt.Printf("%-6s beside %d MiB of zeros at %.0f MiB/s, %d CREATEs: median %v, worst %v\n",
			format, mib, r["fill"], len(took), took[len(took)/2], took[len(took)-1])
		must(writer.Close())
		must(other.Close())
		t.stop()
		c.eject()
		must(os.Remove(image))
	}
}
