//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"errors"
	"log"
	"os"
	"syscall"
)

// processorRow names the row that has a workload's amount for each second of the server's processor time.
func processorRow(workload string) string { return workload + " processor" }

// compare runs the chosen workloads on servers, and then stops those.
func (b bench) compare(targets []*target) results {
	r := results{rounds: rounds{}, workloads: b.chosenWorkloads()}
	var trials []*trial
	for _, t := range targets {
		r.names = append(r.names, t.name)
		trials = append(trials, t.connect().newTrial(b.shrink))
	}
	for i := range b.runs {
		log.Printf("run %d of %d", i+1, b.runs)
		for _, w := range r.workloads {
			r.play(r.names, func(i int) rates { return b.takeTurn(w, targets[i], trials[i]) })
		}
	}
	for i, t := range targets {
		must(trials[i].Close())
		t.stop()
	}
	return r
}

func (b bench) takeTurn(w workload, server *target, t *trial) rates {
	amount, work := w.prepare(t)
	// No server pays for what another left unwritten.
	syscall.Sync()
	if w.name == "write-seq" {
		b.warmFreeMemory()
	}
	r, before := rates{}, server.processorTime()
	r.time(w.name, amount, work)
	if used := server.processorTime() - before; used > 0 {
		r[processorRow(w.name)] = float64(amount) / used.Seconds()
	}
	return r
}

// warmFreeMemory fills and frees as much page cache as a run takes. A virtual machine may give free pages back
// to its host, and their next use then costs several times the write itself.
func (b bench) warmFreeMemory() {
	file, err := os.CreateTemp(b.dir, "scratch")
	must(err)
	for range 3 * bigFileMiB / b.shrink {
		_, err := file.Write(content(0, 1<<20))
		must(err)
	}
	must(errors.Join(os.Remove(file.Name()), file.Close()))
}

// connections is the comparison with NFS-Ganesha, with each workload's calls on four connections at once.
func (b bench) connections() {
	targets := b.startAll([]string{"ganesha", "ext2"})
	for _, t := range targets {
		t.connections = 4
	}
	b.compare(targets).print(os.Stdout)
}
