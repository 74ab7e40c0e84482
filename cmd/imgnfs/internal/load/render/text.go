// Package render shows the report of a load test, as text or as a page.
package render

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/internal/printable"
)

// Text writes the report for a terminal.
func Text(out io.Writer, r *load.Report) {
	fmt.Fprintf(out, "%s\n%s\n", target(r), workload(r))
	if len(r.Unsupported) > 0 {
		fmt.Fprintf(out, "Left out, as the server refuses them: %s\n", strings.Join(r.Unsupported, ", "))
	}
	if r.Operations > 0 {
		printThroughput(out, r)
	}
	fmt.Fprintf(out, "\nInjected: %s\nObserved: %s\n", injected(r), observed(r))
	for rest := r.Findings; len(rest) > 0; {
		same := 1
		for same < len(rest) && rest[same].Kind == rest[0].Kind {
			same++
		}
		printFindings(out, rest[:same])
		rest = rest[same:]
	}
	fmt.Fprintln(out, "\nVerdict:", verdictOn(r))
}

func printThroughput(out io.Writer, r *load.Report) {
	fmt.Fprintf(out, "\n%s\n", throughput(r))
	if r.Settings.Rate > 0 {
		fmt.Fprintf(out, "Latency counts from when each operation was due, at %g/s\n", r.Settings.Rate)
	}
	const row = "%-9s %10v %10s %10s %10s %10s\n"
	fmt.Fprintf(out, "\n"+row, "Procedure", "Count", "p50 ms", "p99 ms", "p99.9 ms", "max ms")
	for _, p := range r.Procedures {
		fmt.Fprintf(out, row, p.Name, p.Operations, milliseconds(p.P50), milliseconds(p.P99), milliseconds(p.P999), milliseconds(p.Max))
	}
}

// printFindings counts findings of one kind, and gives the shortest history among them.
func printFindings(out io.Writer, findings []load.Finding) {
	var procedures []counted
	for _, f := range findings {
		procedures = append(procedures, counted{f.Count, f.Procedure})
	}
	f := slices.MinFunc(findings, func(a, b load.Finding) int { return len(a.History) - len(b.History) })
	fmt.Fprintf(out, "\nFinding %s: %s\n  %s\n", f.Kind, counts(procedures), f.Kind.Basis())
	fmt.Fprintf(out, "  Seed %d, client %d, slot %d, round %d:\n  %s\n", f.Seed, f.Client, f.Slot, f.Round, printable.Text(f.Summary))
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, e := range f.History {
		fmt.Fprintf(table, "  %10s ms\t%08x\t%s\t%s\n", milliseconds(e.Seconds), e.XID, e.Call, happening(e))
	}
	_ = table.Flush() // Like the other lines, it has nowhere to report to.
}
