package lab

import (
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestLabIsPrivate(t *testing.T) {
	t.Parallel()
	const marker = "/run/imgnfs-lab-test"
	if !Enter(t) {
		if _, err := os.Stat(marker); err == nil {
			t.Errorf("%s reached the host", marker)
		}
		return
	}
	if entries, err := os.ReadDir("/run"); err != nil || len(entries) != 0 {
		t.Fatalf("/run holds %v, error %v", entries, err)
	}
	testenv.Check(t, os.WriteFile(marker, nil, 0o644))
	if self, err := os.Readlink("/proc/self"); self != "1" {
		t.Errorf("/proc/self is %q, error %v", self, err)
	}

	addresses, err := net.InterfaceAddrs()
	testenv.Check(t, err)
	var own []string
	for _, address := range addresses {
		if ip := address.(*net.IPNet).IP; ip.To4() != nil {
			own = append(own, ip.String())
		}
	}
	if want := []string{"127.0.0.1", HostAddress}; !slices.Equal(own, want) {
		t.Errorf("the addresses are %v, want %v", own, want)
	}
}

const verdictVariable = "IMGNFS_LAB_TEST_VERDICT"

// TestVerdictIsRelayed runs itself in a new process, where it ends in the lab as the variable says.
func TestVerdictIsRelayed(t *testing.T) {
	t.Parallel()
	if verdict := os.Getenv(verdictVariable); verdict != "" {
		endInLab(t, verdict)
		return
	}
	if !Enter(t) {
		return
	}
	self, err := os.Executable()
	testenv.Check(t, err)
	for verdict, want := range map[string]string{"pass": "PASS", "skip": "SKIP", "fail": "FAIL", "crash": "FAIL", "vanish": "FAIL"} {
		cmd := testenv.Command(t, self, "-test.v", "-test.run=VerdictIsRelayed/chosen")
		cmd.Env = append(cmd.Env, verdictVariable+"="+verdict)
		out, err := cmd.CombinedOutput()
		if (err != nil) != (want == "FAIL") || !strings.Contains(string(out), "\n--- "+want+": ") ||
			!strings.Contains(string(out), "the chosen subtest ran") || strings.Contains(string(out), "/other") {
			t.Errorf("%s: want %s, got error %v and:\n%s", verdict, want, err, out)
		}
	}
}

func endInLab(t *testing.T, verdict string) {
	if !Enter(t) {
		return
	}
	t.Run("chosen", func(t *testing.T) { t.Log("the chosen subtest ran") })
	t.Run("other", func(*testing.T) {})
	switch verdict {
	case "skip":
		t.SkipNow()
	case "fail":
		t.Fail()
	case "crash":
		panic("on purpose")
	case "vanish":
		os.Exit(0)
	}
}

func TestNarrow(t *testing.T) {
	for _, c := range []struct{ pattern, name, want string }{
		{"", "TestA", "^TestA$"},
		{"Test/v3/big", "TestA", "^TestA$/v3/big"},
		{"TestA/x|TestB/y|A$/z", "TestA", "^TestA$/x|^TestA$/z"},
		{`Test(A|B)/[/(]|TestA/\/`, "TestA", `^TestA$/[/(]|^TestA$/\/`},
		{"A/v 3/big", "TestA/v_3.0", `^TestA$/^v_3\.0$/big`},
	} {
		if got := narrow(c.pattern, c.name); got != c.want {
			t.Errorf("narrow(%q, %q) = %q, want %q", c.pattern, c.name, got, c.want)
		}
	}
}
