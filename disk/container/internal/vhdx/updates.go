package vhdx

import (
	"slices"

	"github.com/imgnfs/imgnfs/disk/container/internal/blockmap"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// update is a write to the file that the log holds.
type update struct {
	start, length int64
	// source is where in the log one sector of data is, or zeros.
	source int64
}

const zeros = -1

// withUpdates lays updates over a file in their order, and lets it grow to at least size.
func withUpdates(file driver.File, size int64, updates []update, log driver.File) driver.File {
	// The edges cut the file into pieces, each of which an update covers whole or not at all.
	edges := []int64{0, max(size, file.Size())}
	for _, u := range updates {
		edges = append(edges, u.start, u.start+u.length)
	}
	slices.Sort(edges)
	edges = slices.Compact(edges)
	latest := latestUpdates(edges, updates)
	return file.Over(&blockmap.Disk{Length: edges[len(edges)-1], Parent: file, Locate: func(off int64) (blockmap.Run, error) {
		next, _ := slices.BinarySearch(edges, off+1)
		run := blockmap.Run{Length: edges[next] - off}
		switch u := latest[next-1]; {
		case u == nil:
		case u.source == zeros:
			run.Kind = blockmap.Zero
		default:
			run.Kind, run.File, run.Offset = blockmap.Stored, &log, u.source+off-u.start
		}
		return run, nil
	}})
}

// latestUpdates returns the last update to the piece at each edge. Going backwards, it settles each piece once.
func latestUpdates(edges []int64, updates []update) []*update {
	// skip leads from a settled piece towards the next open one.
	latest, skip := make([]*update, len(edges)), make([]int, len(edges))
	for i := range skip {
		skip[i] = i
	}
	for n := range slices.Backward(updates) {
		u := &updates[n]
		for i, _ := slices.BinarySearch(edges, u.start); edges[i] < u.start+u.length; i = skip[i] {
			if skip[i] == i {
				latest[i], skip[i] = u, i+1
			}
			skip[i] = skip[skip[i]]
		}
	}
	return latest
}
