//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// rounds holds a rate for each round, by workload and then by contender. A host's speed drifts within seconds, so
// contenders take short turns in a random order, and a rate is only held against others of its own round.
type rounds map[string]map[string][]float64

// play gives each contender one turn, which returns its rates by workload.
func (r rounds) play(contenders []string, turn func(contender int) rates) {
	for _, i := range rand.Perm(len(contenders)) {
		for workload, rate := range turn(i) {
			if r[workload] == nil {
				r[workload] = map[string][]float64{}
			}
			r[workload][contenders[i]] = append(r[workload][contenders[i]], rate)
		}
	}
}

func (r rounds) median(workload, contender string) float64 {
	return quartilesOf(r[workload][contender]).median
}

// ratio compares two contenders round by round.
func (r rounds) ratio(workload, contender, base string) quartiles {
	var ratios []float64
	for i, rate := range r[workload][contender] {
		ratios = append(ratios, rate/r[workload][base][i])
	}
	return quartilesOf(ratios)
}

type quartiles struct{ lower, median, upper float64 }

func quartilesOf(values []float64) quartiles {
	sorted, last := slices.Sorted(slices.Values(values)), len(values)-1
	return quartiles{sorted[last/4], (sorted[last/2] + sorted[(last+1)/2]) / 2, sorted[last-last/4]}
}

func (q quartiles) String() string {
	return fmt.Sprintf("%.2f (%.2f–%.2f)", q.median, q.lower, q.upper)
}

func medians(runs []rates) rates {
	middle := rates{}
	for name := range runs[0] {
		var values []float64
		for _, r := range runs {
			values = append(values, r[name])
		}
		middle[name] = quartilesOf(values).median
	}
	return middle
}
