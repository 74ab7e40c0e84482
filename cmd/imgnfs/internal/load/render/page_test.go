package render

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const second, ms = time.Second, time.Millisecond

// outage is a run that meets a restart in its second and third seconds.
var outage = []load.Interval{
	{Start: 0, Length: second, Operations: 400, P50: ms, P99: 10 * ms, Max: 10 * ms, Faults: 20},
	{Start: second, Length: second, Restart: true},
	{Start: 2 * second, Length: second, Operations: 100, P50: 10 * ms, P99: second, Max: second, Restart: true, Findings: 2},
	{Start: 3 * second, Length: second, Operations: 200, P50: ms, P99: 100 * ms, Max: second},
}

func TestTheChartsPutEachValueInItsPlace(t *testing.T) {
	charts := plotter(outage).charts()
	throughput, latency := charts[0], charts[1]
	for _, diff := range []string{
		cmp.Diff("M0 100V0H25V100H50V75H75V50H100V100Z", throughput.Series[0].Path),
		cmp.Diff([]tick{{100, "0"}, {75, "100"}, {50, "200"}, {25, "300"}, {0, "400"}}, throughput.Levels),
		cmp.Diff("M0 100H25M50 66.67H75V100H100", latency.Series[2].Path),
		cmp.Diff([]tick{{100, "1 ms"}, {66.67, "10 ms"}, {33.33, "100 ms"}, {0, "1 s"}}, latency.Levels),
		cmp.Diff([]stretch{{25, 50, ""}}, latency.Restarts),
		cmp.Diff([]stretch{{50, 25, ""}}, latency.Findings),
		cmp.Diff(tick{50, "2 s"}, latency.Times[4]),
	} {
		if diff != "" {
			t.Error(diff)
		}
	}
}

func TestAPageIsSelfContainedAndKeepsTheServersWordsAsText(t *testing.T) {
	const markup = `<img src=x>`
	for _, timeline := range [][]load.Interval{outage, {{Length: time.Microsecond, Operations: 1, P50: ms, P99: ms, Max: ms}}, nil} {
		var page strings.Builder
		testenv.Check(t, Page(&page, &load.Report{
			Verdict: load.Faulty, Error: markup, Settings: load.Settings{Path: markup}, Operations: int64(len(timeline)), Seconds: 1, Timeline: timeline,
			Findings: []load.Finding{{Kind: load.StaleWrite, Summary: markup, History: []load.Event{{XID: 0xAB, Call: "WRITE n0", Status: markup}}}},
		}))
		if found := regexp.MustCompile(`<img|<script|<link|href|url\(|NaN|Inf|ZgotmplZ`).FindString(page.String()); found != "" {
			t.Errorf("with %d intervals the page has %s", len(timeline), found)
		}
		if !strings.Contains(page.String(), "000000ab") || strings.Contains(page.String(), "<path") != (timeline != nil) {
			t.Errorf("with %d intervals the history or the charts are wrong:\n%s", len(timeline), &page)
		}
	}
}
