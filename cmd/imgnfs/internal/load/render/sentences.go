package render

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/internal/printable"
)

func target(r *load.Report) string {
	s := r.Settings
	return fmt.Sprintf("%s on %s, NFSv%d over %s", printable.Text(s.Path), s.Server, s.Version, strings.ToUpper(string(s.Transport)))
}

func workload(r *load.Report) string {
	s := r.Settings
	text := fmt.Sprintf("Mix %s, clients %d, depth %d, seed %d", s.Mix, s.Clients, s.Depth, s.Seed)
	if s.AcrossRestarts {
		text += ", across restarts"
	}
	return text
}

func throughput(r *load.Report) string {
	perSecond := func(bytes int64) string { return printable.Size(int64(float64(bytes)/r.Seconds)) + "/s" }
	return fmt.Sprintf("%d operations in %.1f s: %.0f/s, read %s, written %s",
		r.Operations, r.Seconds, r.OperationsPerSecond, perSecond(r.BytesRead), perSecond(r.BytesWritten))
}

func injected(r *load.Report) string {
	i := r.Injected
	return counts([]counted{
		{i.DuplicatesInFlight, "duplicates in flight"}, {i.DuplicatesAfterReply, "duplicates after the reply"}, {i.DuplicatesLate, "late duplicates"},
		{i.DroppedReplies, "dropped replies"}, {i.Reconnections, "reconnections"}, {i.ReusedXIDs, "reused xids"},
		{i.ResentAfterRestart, "changes resent after a restart"},
	})
}

func observed(r *load.Report) string {
	o := r.Observed
	all := []counted{
		{o.Timeouts, "time-outs"}, {o.LostConnections, "lost connections"}, {o.VerifierChanges, "write verifier changes"},
		{o.Excused, "repeats excused by a time-out or restart"},
	}
	for _, status := range slices.Sorted(maps.Keys(o.Refusals)) {
		all = append(all, counted{o.Refusals[status], "calls refused with " + status})
	}
	return counts(all)
}

func happening(e load.Event) string {
	return strings.TrimSpace(strings.ReplaceAll(e.Event, "-", " ") + " " + e.Status)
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
	case r.Verdict == load.Clean && r.Settings.AcrossRestarts && r.Injected.ResentAfterRestart == 0:
		verdict += "; but no change was repeated across a restart, so restart the server during a run that makes changes"
	case r.Verdict == load.Clean && r.Settings.AcrossRestarts:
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
