// Package fog measures fog disks: against the FogStorage thesis, by block size, and in memory. It has only
// benchmarks, which need versitygw and no root. docs/internals/performance.md has the method and the figures.
package fog
