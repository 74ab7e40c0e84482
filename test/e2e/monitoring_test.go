//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const prometheusAddress = "127.0.0.1:9090"

var (
	metricName = regexp.MustCompile(`\b(imgnfs_\w+|up)\b`)
	alertName  = regexp.MustCompile(`alert: (\w+)`)
)

// background starts a program that runs until the test ends. A failed test shows what it printed.
func background(t *testing.T, tool string, args ...string) {
	t.Helper()
	command, log := testenv.Command(t, tool, args...), new(testenv.Log)
	command.Stdout, command.Stderr = log, log
	testenv.Check(t, command.Start())
	t.Cleanup(func() {
		_ = command.Process.Kill()
		if _ = command.Wait(); t.Failed() {
			t.Logf("%s printed:\n%s", filepath.Base(tool), log)
		}
	})
}

// fetch returns a page, or nothing if its server is not ready.
func fetch(url string) string {
	response, err := http.Get(url)
	if err != nil {
		return ""
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		return ""
	}
	return string(body)
}

// hasData asks Prometheus whether a query gives a number.
func hasData(query string) bool {
	var reply struct {
		Data struct {
			Result []struct{ Value [2]json.RawMessage }
		}
	}
	_ = json.Unmarshal([]byte(fetch("http://"+prometheusAddress+"/api/v1/query?query="+url.QueryEscape(query))), &reply)
	for _, series := range reply.Data.Result {
		if string(series.Value[1]) != `"NaN"` {
			return true
		}
	}
	return false
}

func expectData(t *testing.T, queries []string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(200 * time.Millisecond) {
		if queries = slices.DeleteFunc(queries, hasData); len(queries) == 0 {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("no data for:\n%s", strings.Join(queries, "\n"))
		}
	}
}

// dashboardQueries has the variables filled in, as Grafana does for one server.
func dashboardQueries(t *testing.T) (queries []string) {
	t.Helper()
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
	}
	text := adapted(t, "grafana/dashboards/imgnfs.json", "$instance", "127.0.0.1:9049", "$__rate_interval", "1m")
	testenv.Check(t, json.Unmarshal(text, &dashboard))
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	return queries
}

func TestPromtoolPassesTheAlerts(t *testing.T) {
	t.Parallel()
	testenv.Run(t, "promtool", "check", "config", deployFile(t, "prometheus/prometheus.yml"))
	testenv.Run(t, "promtool", "test", "rules", deployFile(t, "prometheus/alerts_test.yml"))
	for _, alert := range alertName.FindAllSubmatch(adapted(t, "prometheus/alerts.yml"), -1) {
		expectText(t, string(adapted(t, "prometheus/alerts_test.yml")), "- alertname: "+string(alert[1])+" ")
	}
}

// expectDocumented compares the names in a scrape with those in the manual, which are a promise.
func expectDocumented(t *testing.T, scrape string) {
	t.Helper()
	names := func(pattern, text string) []string {
		set := map[string]bool{}
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			set[match[1]] = true
		}
		return slices.Sorted(maps.Keys(set))
	}
	manual, err := os.ReadFile("../../docs/reference/metrics.md")
	testenv.Check(t, err)
	if got, want := names(`# TYPE (imgnfs_\w+)`, scrape), names("`(imgnfs_\\w+)`", string(manual)); !slices.Equal(got, want) {
		t.Errorf("the server has\n%v\nand the manual\n%v", got, want)
	}
}

func TestPrometheusFeedsTheDashboardAndRaisesAlerts(t *testing.T) {
	if !inLab(t) {
		return
	}
	dir, control := t.TempDir(), "--control="+shortPath(t, "sock")
	write := func(name string, text []byte) string {
		testenv.Check(t, os.WriteFile(filepath.Join(dir, name), text, 0o644))
		return filepath.Join(dir, name)
	}
	write("alerts.yml", adapted(t, "prometheus/alerts.yml"))
	config := write("prometheus.yml", adapted(t, "prometheus/prometheus.yml", "imgnfs:9049", "127.0.0.1:9049", "15s", "500ms"))
	background(t, "prometheus", "--config.file="+config, "--storage.tsdb.path="+t.TempDir(), "--web.listen-address="+prometheusAddress)

	const clients = " 127.0.0.1(insecure,no_root_squash)\n"
	failing := testimage.Ext(t, 4*mib, volumetest.Tree{testimage.File("file", 100)}, "-t", "ext2")
	testenv.Run(t, "debugfs", "-w", "-R", "sif file block[0] 99999999", failing)
	exports := "work=" + testimage.Ext(t, 32*mib, nil) + " -rw" + clients + "disk=" + failing + clients
	exports += "remote=" + storetest.StartWeb(t, filepath.Dir(card)).URL + "/card.img" + clients
	s := serve(t, "--metrics=127.0.0.1:9049", "--remote-cache-dir="+t.TempDir(), "--exports="+write("exports", []byte(exports)), "--state="+t.TempDir(), control)
	background(t, os.Getenv(programVariable), "load", "nfs://"+s.address+"/work", "--rate=200", "--duplicate=0.2", "--duration="+patience.String())

	queries := append(dashboardQueries(t), "rate(imgnfs_reply_cache_hits_total[1m]) > 0")
	expectData(t, append(queries, metricName.FindAllString(string(adapted(t, "prometheus/alerts.yml")), -1)...))
	// The server may have been down or starting at the first scrape.
	if hasData(`ALERTS{alertname!~"ImgnfsDown|ImgnfsNotReady|ImgnfsSlowCalls"}`) {
		t.Errorf("a healthy server has alerts: %s", fetch("http://"+prometheusAddress+"/api/v1/alerts"))
	}
	scrape := fetch("http://127.0.0.1:9049/metrics")
	testenv.RunWithInput(t, scrape, "promtool", "check", "metrics")
	expectDocumented(t, scrape)

	// Real faults must give the labels that the rules look for.
	damaged := testimage.Ext(t, 4*mib, nil)
	testenv.Run(t, "debugfs", "-w", "-R", "ssv state 2", damaged)
	exports += "damaged=" + damaged + " -rw" + clients + "blank=" + testimage.Blank(t, mib) + " -removable" + clients
	write("exports", []byte(exports))
	testenv.Check(t, imgnfs(t, "reload", control).Run())
	write("exports", []byte(exports+"no-clients"))
	if imgnfs(t, "reload", control).Run() == nil {
		t.Error("a faulty file did not fail the reload")
	}
	client := s.mount("/disk")
	file, _, err := client.Lookup(client.top, "file")
	testenv.Check(t, err)
	if _, _, err := client.Read(file, 0, 100); err == nil {
		t.Error("a file was read from a block that its volume does not have")
	}
	alert := func(name, export string) string { return fmt.Sprintf("ALERTS{alertname=%q, export=%q}", name, export) }
	expectData(t, []string{
		alert("ImgnfsVolumeDegraded", "/damaged"), alert("ImgnfsCardUnusable", "/blank"), alert("ImgnfsReloadFailed", ""), alert("ImgnfsIOErrors", ""),
	})
}

func TestHealthFailsWithNoServerOrAnUnusableCard(t *testing.T) {
	t.Parallel()
	slot, control := filepath.Join(t.TempDir(), "card.img"), "--control="+shortPath(t, "sock")
	health := func() string {
		command := imgnfs(t, "health", control)
		out, _ := command.CombinedOutput()
		return fmt.Sprintf("%d %s", command.ProcessState.ExitCode(), out)
	}
	expectText(t, health(), "1 imgnfs: no server answers")
	s := serve(t, locally, "--removable", "--state="+t.TempDir(), control, slot)
	expectText(t, health(), "0 healthy")
	testenv.Check(t, os.Rename(testimage.Blank(t, mib), slot))
	await(t, "a blank card to count", func() bool { return strings.HasPrefix(health(), "1 imgnfs: /card: the card cannot be served") })
	testenv.Check(t, os.Rename(testimage.FAT(t, 4*mib, nil), slot))
	await(t, "a good card to count", func() bool { return health() == "0 healthy\n" })
	s.kill()
	expectText(t, health(), "1 imgnfs: no server answers")
}
