package store_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// setAccounts leaves the process only these files and variables.
func setAccounts(t *testing.T, config, credentials string, variables ...string) {
	t.Helper()
	for _, setting := range os.Environ() {
		if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	for variable, text := range map[string]string{"AWS_CONFIG_FILE": config, "AWS_SHARED_CREDENTIALS_FILE": credentials} {
		path := filepath.Join(t.TempDir(), "settings")
		testenv.Check(t, os.WriteFile(path, []byte(text), 0o600))
		t.Setenv(variable, path)
	}
	storetest.Setenv(t, variables)
}

// firstRequest says where a Get goes and whose key signs it. Its dialer leads every address to one local server.
func firstRequest(t *testing.T, url string) string {
	t.Helper()
	var mu sync.Mutex
	seen := map[string]bool{}
	note := func(what string) {
		mu.Lock()
		defer mu.Unlock()
		seen[what] = true
	}
	web := storetest.StartWeb(t, t.TempDir())
	web.Break(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		note("signed by " + regexp.MustCompile(`Credential=(\w*)/\d+/([\w-]*).*|^.*Credential=`).ReplaceAllString(strings.TrimPrefix(r.Header.Get("Authorization"), "AWS4-HMAC-SHA256 "), "$1 in $2"))
		w.WriteHeader(http.StatusForbidden)
	})
	_, _, err := get(t, open(t, url, store.Options{Dial: func(_ context.Context, network, address string) (net.Conn, error) {
		note(address)
		return net.Dial(network, web.Address)
	}}), "", store.Range{})
	wantError(t, err, store.ErrDenied)
	return fmt.Sprint(seen)
}

func TestKeysComeFromTheUserAndGoWhereTheUserSaid(t *testing.T) {
	const (
		config = "[default]\nregion = home\n[profile far]\nregion = away\nservices = mine\n[services mine]\ns3 =\n  endpoint_url = http://127.0.0.3:3\n"
		keys   = "[default]\naws_access_key_id = FILE\naws_secret_access_key = s\n[far]\naws_access_key_id = FAR\naws_secret_access_key = s#s\n"
	)
	environment := []string{"AWS_ACCESS_KEY_ID=ENV", "AWS_SECRET_ACCESS_KEY=s"}
	for _, c := range []struct {
		url        string
		variables  []string
		want       string
		configured bool
	}{
		{"s3://bucket/key", nil, "127.0.0.2:2:true signed by FILE in home", true},
		{"s3://bucket/key", environment, "127.0.0.2:2:true signed by ENV in home", true},
		{"s3://bucket/key", []string{"AWS_PROFILE=far"}, "127.0.0.2:2:true signed by FAR in away", true},
		{"s3://bucket/key?profile=far", environment, "127.0.0.3:3:true signed by FAR in away", true},
		{"s3://bucket/key?profile=far&endpoint=http://127.0.0.3:3/", nil, "127.0.0.3:3:true signed by FAR in away", true},
		{"s3://bucket/key?profile=far&endpoint=http://127.0.0.2:2", nil, "127.0.0.2:2:true signed by FAR in away", false},
		{"s3://bucket/key?endpoint=http://127.0.0.4:4&region=own", nil, "127.0.0.4:4:true signed by FILE in own", false},
	} {
		setAccounts(t, config, keys, append(c.variables, "AWS_ENDPOINT_URL=http://127.0.0.2:2")...)
		if got := firstRequest(t, c.url); got != "map["+c.want+":true]" {
			t.Errorf("%s with %v: got %s, want %s", c.url, c.variables, got, c.want)
		}
		if location, _ := store.Parse(c.url); location.EndpointIsConfigured() != c.configured {
			t.Errorf("%s: its endpoint counts as configured: %v", c.url, !c.configured)
		}
	}
}

// The settings are those that would send the library's own providers to a metadata service, or run a program.
// They name a server of the test's own, which a provider with its own HTTP client would reach past the dialer.
func TestWithoutKeysNobodyIsAskedForAny(t *testing.T) {
	metadata, ran := storetest.StartWeb(t, t.TempDir()), filepath.Join(t.TempDir(), "ran")
	setAccounts(t, "[default]\ncredential_process = touch "+ran+"\n", "", "AWS_ENDPOINT_URL=http://127.0.0.2:2",
		"AWS_EC2_METADATA_SERVICE_ENDPOINT="+metadata.URL, "AWS_CONTAINER_CREDENTIALS_FULL_URI="+metadata.URL)
	if got, want := firstRequest(t, "s3://bucket/key"), "map[127.0.0.2:2:true signed by :true]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if _, err := os.Stat(ran); !errors.Is(err, os.ErrNotExist) || metadata.Requests() != 0 {
		t.Errorf("a program was run (%v), or %d requests were made for keys", err, metadata.Requests())
	}
}

func TestBadSettingsAndLocationsAreRefusedWithoutTheirSecrets(t *testing.T) {
	for url, keys := range map[string]string{
		"s3://id:SECRET@bucket/key":                           "",
		"s3://bucket/key?secret_key=SECRET":                   "",
		"s3://bucket/key?endpoint=http://id:SECRET@localhost": "",
		"s3://bucket/key?region=a/b":                          "",
		"s3://bucket/key?profile=absent":                      "",
		"s3://bucket/half":                                    "[default]\naws_secret_access_key = SECRET\n",
		"s3://bucket/malformed":                               "[default]\nSECRET\n",
		"https://me:SECRET/@localhost/":                       "",
		"ftp://me:SECRET@localhost/":                          "",
	} {
		setAccounts(t, "", keys, "AWS_ENDPOINT_URL=http://127.0.0.2:2")
		location, err := store.Parse(url)
		if err == nil {
			_, err = store.Open(location, store.Options{})
		}
		if err == nil || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: got %v", url, err)
		}
	}
	location, _ := store.Parse("https://me:SECRET@localhost/a?sig=SECRET")
	if shown := fmt.Sprintf("%v %+v %#v %s", location, location, location, location.Label()); strings.Contains(shown, "SECRET") {
		t.Errorf("it is shown as %s", shown)
	}
}
