package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

// samples are one figure per round, or per message.
type samples []float64

// percentile is by nearest rank.
func (s samples) percentile(p float64) float64 {
	return slices.Sorted(slices.Values(s))[max(int(math.Ceil(p/100*float64(len(s))))-1, 0)]
}

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// A target bounds a row's ratio, or its median if it has no comparison.
type target struct {
	AtLeast float64 `json:"at_least,omitempty"`
	AtMost  float64 `json:"at_most,omitempty"`
}

func atLeast(bound float64) *target { return &target{AtLeast: bound} }
func atMost(bound float64) *target  { return &target{AtMost: bound} }

type row struct {
	Measure string  `json:"measure"`
	Unit    string  `json:"unit"`
	Median  float64 `json:"median"`
	Rounds  samples `json:"rounds"`

	Against       string  `json:"against,omitempty"`
	AgainstMedian float64 `json:"against_median,omitempty"`
	AgainstRounds samples `json:"against_rounds,omitempty"`
	Ratio         float64 `json:"ratio,omitempty"`

	Target *target `json:"target,omitempty"`
	Met    *bool   `json:"met,omitempty"`
}

type report struct {
	Machine  string   `json:"machine"`
	Postgres string   `json:"postgres"`
	Rounds   int      `json:"rounds"`
	Scale    float64  `json:"scale"`
	Rows     []row    `json:"rows"`
	Notes    []string `json:"notes"`
}

func newReport(o options, postgres string) report {
	machine := fmt.Sprintf("%d cores, %s/%s, %s", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if _, rest, found := strings.Cut(string(info), "model name\t: "); found {
			model, _, _ := strings.Cut(rest, "\n")
			machine = model + ", " + machine
		}
	}
	return report{Machine: machine, Postgres: postgres, Rounds: o.rounds, Scale: o.scale}
}

func (r *report) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

func (r *report) figure(measure, unit string, rounds samples, t *target) {
	r.compare(measure, unit, rounds, "", nil, t)
}

func (r *report) compare(measure, unit string, rounds samples, against string, theirs samples, t *target) {
	added := row{Measure: measure, Unit: unit, Median: rounds.median(), Rounds: rounds, Against: against, AgainstRounds: theirs, Target: t}
	judged := added.Median
	if against != "" {
		added.AgainstMedian = theirs.median()
		added.Ratio = added.Median / added.AgainstMedian
		judged = added.Ratio
	}
	if t != nil {
		met := judged >= t.AtLeast && (t.AtMost == 0 || judged <= t.AtMost)
		added.Met = &met
	}
	r.Rows = append(r.Rows, added)
}

func (r *report) print(out io.Writer, asJSON bool) {
	if asJSON {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		check(encoder.Encode(r))
		return
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	must(fmt.Fprintf(w, "%s; Postgres %s; medians of %d rounds at scale %g\n\n", r.Machine, r.Postgres, r.Rounds, r.Scale))
	must(fmt.Fprintln(w, "Measure\tMedian\tAgainst\tRatio\tTarget"))
	for _, row := range r.Rows {
		must(fmt.Fprintln(w, row.line()))
	}
	must(fmt.Fprintf(w, "\n%s\n", strings.Join(r.Notes, "\n")))
	check(w.Flush())
}

func (r row) line() string {
	var against, ratio, goal string
	if r.Against != "" {
		against, ratio = r.Against+" "+rounded(r.AgainstMedian), fmt.Sprintf("%.2f", r.Ratio)
	}
	if r.Target != nil {
		if goal = fmt.Sprintf("at most %g", r.Target.AtMost); r.Target.AtMost == 0 {
			goal = fmt.Sprintf("at least %g", r.Target.AtLeast)
		}
		goal += map[bool]string{true: ": met", false: ": MISSED"}[*r.Met]
	}
	return strings.Join([]string{r.Measure, rounded(r.Median) + " " + r.Unit, against, ratio, goal}, "\t")
}

// rounded keeps three significant digits.
func rounded(f float64) string {
	return strconv.FormatFloat(must(strconv.ParseFloat(fmt.Sprintf("%.3g", f), 64)), 'f', -1, 64)
}
