//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// roundsPerRun is how many short rounds stand for one run.
const roundsPerRun = 10

// changes compares servers on the three workloads that change names. A host's speed drifts within seconds, so they
// take short turns in a random order, and each turn is held against the first server's of the same round.
func (b bench) changes() {
	var sessions []session
	for _, name := range b.servers {
		t := b.start(name)
		defer t.stop()
		s := t.connect()
		defer s.Close()
		sessions = append(sessions, s)
	}
	ratios := make([]map[string][]float64, len(sessions))
	for i := range ratios {
		ratios[i] = map[string][]float64{}
	}
	for range roundsPerRun * b.runs {
		round := make([]rates, len(sessions))
		for _, i := range rand.Perm(len(sessions)) {
			round[i] = sessions[i].measureChanges()
		}
		for i, r := range round {
			for name, rate := range r {
				ratios[i][name] = append(ratios[i][name], rate/round[0][name])
			}
		}
	}
	for i, server := range b.servers[1:] {
		for _, name := range []string{"create-1", "create-16", "remove-16"} {
			all := slices.Sorted(slices.Values(ratios[i+1][name]))
			fmt.Printf("%-9s %s ÷ %s: %.2f, quartiles %.2f and %.2f\n", name, server, b.servers[0], all[len(all)/2], all[len(all)/4], all[3*len(all)/4])
		}
	}
}

func (s session) measureChanges() rates {
	r, top := rates{}, s.newFolder()
	s.measureFolder(r, "create-1", s.first.make(mkdir, top, "create-1"), smallFiles/16, 1)
	dir := s.first.make(mkdir, top, "create-16")
	s.measureFolder(r, "create-16", dir, smallFiles/2, 16)
	s.measureRemoval(r, dir, smallFiles/2)
	return r
}
