package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/internal/printable"
)

func drawLoadProgress(line *progressLine, p load.Progress) {
	line.drawn = time.Now()
	fmt.Fprintf(line.out, "\r%v  %d operations  %.0f/s  %d faults injected  %d findings\x1b[K",
		p.Elapsed.Truncate(time.Second), p.Operations, float64(p.Operations)/p.Elapsed.Seconds(), p.Faults, p.Findings)
}

func printLoadReport(out io.Writer, r *load.Report) {
	s := r.Settings
	fmt.Fprintf(out, "%s on %s, NFSv%d over %s\n", printable.Text(s.Path), s.Server, s.Version, strings.ToUpper(string(s.Transport)))
	fmt.Fprintf(out, "Mix %s, clients %d, depth %d, seed %d\n", s.Mix, s.Clients, s.Depth, s.Seed)
	if len(r.Unsupported) > 0 {
		fmt.Fprintf(out, "Left out, as the server refuses them: %s\n", strings.Join(r.Unsupported, ", "))
	}
	if r.Operations > 0 {
		printThroughput(out, r)
	}
	i, o := r.Injected, r.Observed
	fmt.Fprintln(out, "\nInjected:", counts([]counted{
		{i.DuplicatesInFlight, "duplicates in flight"}, {i.DuplicatesAfterReply, "duplicates after the reply"}, {i.DuplicatesLate, "late duplicates"},
		{i.DroppedReplies, "dropped replies"}, {i.Reconnections, "reconnections"}, {i.ReusedXIDs, "reused xids"},
	}))
	observed := []counted{
		{o.Timeouts, "time-outs"}, {o.LostConnections, "lost connections"}, {o.VerifierChanges, "write verifier changes"},
		{o.Excused, "repeats excused by a time-out or restart"},
	}
	for _, status := range slices.Sorted(maps.Keys(o.Refusals)) {
		observed = append(observed, counted{o.Refusals[status], "calls refused with " + status})
	}
	fmt.Fprintln(out, "Observed:", counts(observed))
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
	perSecond := func(bytes int64) string { return printable.Size(int64(float64(bytes)/r.Seconds)) + "/s" }
	fmt.Fprintf(out, "\n%d operations in %.1f s: %.0f/s, read %s, written %s\n",
		r.Operations, r.Seconds, r.OperationsPerSecond, perSecond(r.BytesRead), perSecond(r.BytesWritten))
	if r.Settings.Rate > 0 {
		fmt.Fprintf(out, "Latency counts from when each operation was due, at %g/s\n", r.Settings.Rate)
	}
	const row = "%-9s %10v %10s %10s %10s %10s\n"
	fmt.Fprintf(out, "\n"+row, "Procedure", "Count", "p50 ms", "p99 ms", "p99.9 ms", "max ms")
	for _, p := range r.Procedures {
		fmt.Fprintf(out, row, p.Name, p.Operations, milliseconds(p.P50), milliseconds(p.P99), milliseconds(p.P999), milliseconds(p.Max))
	}
}

func milliseconds(seconds float64) string { return fmt.Sprintf("%.3f", 1000*seconds) }

type counted struct {
	number int64
	what   string
}

// counts leaves out what never happened.
func counts(all []counted) string {
	var parts []string
	for _, c := range all {
		if c.number > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", c.what, c.number))
		}
	}
	if len(parts) == 0 {
		return "nothing"
	}
	return strings.Join(parts, ", ")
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
		what := strings.TrimSpace(strings.ReplaceAll(e.Event, "-", " ") + " " + e.Status)
		fmt.Fprintf(table, "  %10s ms\t%08x\t%s\t%s\n", milliseconds(e.Seconds), e.XID, e.Call, what)
	}
	_ = table.Flush() // Like the other lines, it has nowhere to report to.
}

func verdictOn(r *load.Report) string {
	var required, added int64
	for _, f := range r.Findings {
		if f.RequiredByRFC {
			required += f.Count
		} else {
			added += f.Count
		}
	}
	verdict := string(r.Verdict)
	switch {
	case r.Verdict == load.Faulty:
		verdict += fmt.Sprintf("; %d against the RFCs, %d against what good servers add", required, added)
	case r.Verdict == load.Clean && r.Injected.Total() == 0:
		verdict += "; to test retransmissions too, add --duplicate 0.2 --drop-reply 0.02"
	case r.Verdict == load.Clean && r.Observed.Excused > 0:
		verdict += "; unless the server restarted, run again with a longer --timeout to judge the excused repeats"
	}
	if r.Interrupted {
		verdict += " (interrupted)"
	}
	return verdict
}
