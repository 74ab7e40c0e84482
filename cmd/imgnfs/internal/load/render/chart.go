package render

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
)

// chart is one plot over the run's time. Positions are percentages of its width and height, from the top left,
// so that the plot follows the page's width while its text keeps its size.
type chart struct {
	Title  string
	Short  bool
	Series []series
	Levels []tick
	Times  []tick
	// Restarts are runs of intervals, and Findings and Hints single ones.
	Restarts, Findings, Hints []stretch
}

type series struct {
	Name, Class string
	// Path is in SVG's syntax.
	Path string
}

type tick struct {
	At    float64
	Label string
}

type stretch struct {
	From, Width float64
	Text        string
}

// Middle is where a mark goes.
func (s stretch) Middle() float64 { return round(s.From + s.Width/2) }

// scale places values on an axis.
type scale struct {
	place func(value float64) float64
	ticks []tick
}

func round(percentage float64) float64 { return math.Round(100*percentage) / 100 }

// roundStep is the least of 1, 2 and 5 times a power of ten that covers a length in so many steps.
func roundStep(length float64, steps int) float64 {
	least := length / float64(steps)
	power := math.Pow(10, math.Floor(math.Log10(least)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= least {
			return factor * power
		}
	}
	return 10 * power
}

func number(value float64) string {
	if value >= 1000 {
		return strconv.FormatFloat(value/1000, 'g', 6, 64) + "k"
	}
	return strconv.FormatFloat(value, 'g', 6, 64)
}

func linearScale(most float64, steps int) scale {
	most = max(most, 1)
	step := roundStep(most, steps)
	top := step * math.Ceil(most/step)
	s := scale{place: func(value float64) float64 { return round(100 - 100*value/top) }}
	for n := 0.0; n*step < top+step/2; n++ {
		s.ticks = append(s.ticks, tick{s.place(n * step), number(n * step)})
	}
	return s
}

// latencyScale is logarithmic, in nanoseconds.
func latencyScale(least, most time.Duration) scale {
	low := math.Floor(math.Log10(float64(least)))
	high := max(math.Ceil(math.Log10(float64(most))), low+1)
	s := scale{place: func(value float64) float64 { return round(100 * (high - math.Log10(value)) / (high - low)) }}
	for power := low; power <= high; power++ {
		value := math.Round(math.Pow(10, power))
		s.ticks = append(s.ticks, tick{s.place(value), duration(time.Duration(value))})
	}
	return s
}

// duration has three digits.
func duration(d time.Duration) string {
	switch {
	case d >= 1000*time.Second:
		return d.Round(time.Second).String()
	case d >= time.Second-500*time.Microsecond:
		return strconv.FormatFloat(d.Seconds(), 'g', 3, 64) + " s"
	}
	return strconv.FormatFloat(1000*d.Seconds(), 'g', 3, 64) + " ms"
}

// plotter draws the charts of one timeline, which must not be empty.
type plotter []load.Interval

func (p plotter) length() time.Duration { return p[len(p)-1].Start + p[len(p)-1].Length }

func (p plotter) place(t time.Duration) float64 { return round(100 * float64(t) / float64(p.length())) }

func (p plotter) stretch(from, to time.Duration, text string) stretch {
	return stretch{p.place(from), round(p.place(to) - p.place(from)), text}
}

func perSecond(count int64, i load.Interval) float64 { return float64(count) / i.Length.Seconds() }

func (p plotter) charts() []chart {
	throughput := p.rateChart("Operations a second", "throughput", 4, func(i load.Interval) int64 { return i.Operations })
	faults := p.rateChart("Injected faults a second", "faults", 2, func(i load.Interval) int64 { return i.Faults })
	faults.Short = true
	return []chart{throughput, p.latencyChart(), faults}
}

func (p plotter) rateChart(title, class string, steps int, count func(load.Interval) int64) chart {
	var most float64
	for _, i := range p {
		most = max(most, perSecond(count(i), i))
	}
	s := linearScale(most, steps)
	var path strings.Builder
	for _, i := range p {
		fmt.Fprintf(&path, "V%gH%g", s.place(perSecond(count(i), i)), p.place(i.Start+i.Length))
	}
	return p.chart(title, s, series{Class: "area " + class, Path: "M0 100" + path.String() + "V100Z"})
}

func (p plotter) latencyChart() chart {
	var least, most time.Duration
	for _, i := range p {
		if most = max(most, i.Max); i.Operations > 0 && (least == 0 || i.P50 < least) {
			least = i.P50
		}
	}
	s := latencyScale(max(least, time.Microsecond), max(most, time.Microsecond))
	line := func(name string, latency func(load.Interval) time.Duration) series {
		var path strings.Builder
		for n, i := range p {
			if i.Operations == 0 {
				continue
			}
			// The line breaks where nothing was answered.
			if level := s.place(float64(latency(i))); n == 0 || p[n-1].Operations == 0 {
				fmt.Fprintf(&path, "M%g %g", p.place(i.Start), level)
			} else {
				fmt.Fprintf(&path, "V%g", level)
			}
			fmt.Fprintf(&path, "H%g", p.place(i.Start+i.Length))
		}
		return series{name, "line " + name, path.String()}
	}
	return p.chart("Latency", s,
		line("max", func(i load.Interval) time.Duration { return i.Max }),
		line("p99", func(i load.Interval) time.Duration { return i.P99 }),
		line("p50", func(i load.Interval) time.Duration { return i.P50 }))
}

func (p plotter) chart(title string, levels scale, drawn ...series) chart {
	c := chart{Title: title, Series: drawn, Levels: levels.ticks}
	const mostTimes = 8
	step := max(time.Duration(roundStep(float64(p.length()), mostTimes)), 1)
	for t := time.Duration(0); t <= p.length(); t += step {
		c.Times = append(c.Times, tick{p.place(t), duration(t)})
	}
	c.Times[0].Label = "0"
	var restartFrom time.Duration
	for n, i := range p {
		end := i.Start + i.Length
		c.Hints = append(c.Hints, p.stretch(i.Start, end, describe(i)))
		if i.Findings > 0 {
			c.Findings = append(c.Findings, p.stretch(i.Start, end, ""))
		}
		if n == 0 || !p[n-1].Restart {
			restartFrom = i.Start
		}
		if i.Restart && (n == len(p)-1 || !p[n+1].Restart) {
			c.Restarts = append(c.Restarts, p.stretch(restartFrom, end, ""))
		}
	}
	return c
}

func describe(i load.Interval) string {
	text := fmt.Sprintf("At %s: %.0f operations a second", duration(i.Start), perSecond(i.Operations, i))
	if i.Operations > 0 {
		text += fmt.Sprintf(", p50 %s, p99 %s, max %s", duration(i.P50), duration(i.P99), duration(i.Max))
	}
	if text += fmt.Sprintf("; faults %d, findings %d", i.Faults, i.Findings); i.Restart {
		text += "; sign of a restart"
	}
	return text
}
