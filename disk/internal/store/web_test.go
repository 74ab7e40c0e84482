package store

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
)

// redirects stands in for the network. It answers a URL that it does not list with one byte.
type redirects struct {
	to   map[string]string
	seen []string
}

func (r *redirects) RoundTrip(request *http.Request) (*http.Response, error) {
	at := *request.URL
	at.User = nil
	user, _, _ := request.BasicAuth()
	r.seen = append(r.seen, user+"@"+at.String()+request.Referer())
	response := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(strings.NewReader("x"))}
	if next := r.to[at.String()]; next != "" {
		response.StatusCode, response.Header["Location"] = http.StatusFound, []string{next}
	}
	return response, nil
}

func TestRedirectsCarryNoSecretsAway(t *testing.T) {
	const first = "https://a.invalid/1?sig=SECRET"
	for _, c := range []struct {
		to   map[string]string
		want string // the requests after the first
		err  error
	}{
		{map[string]string{first: "/2", "https://a.invalid/2": "https://b.invalid/3"}, "[me@https://a.invalid/2 @https://b.invalid/3]", nil},
		{map[string]string{first: "https://a.invalid:444/2"}, "[@https://a.invalid:444/2]", nil},
		{map[string]string{first: "https://sub.a.invalid/2"}, "[@https://sub.a.invalid/2]", nil},
		{map[string]string{first: "http://a.invalid/SECRET"}, "[]", ErrDenied},
		{map[string]string{first: "file:///SECRET"}, "[]", ErrDenied},
		{map[string]string{first: first}, fmt.Sprint(strings.Fields(strings.Repeat("me@"+first+" ", maxRedirects))), ErrDenied},
	} {
		location, _ := Parse("https://me:SECRET@a.invalid/1?sig=SECRET")
		network := &redirects{to: c.to}
		_, err := (&web{location: location, transport: network}).Get(t.Context(), "", Range{})
		if got := fmt.Sprint(network.seen[1:]); got != c.want || !errors.Is(err, c.err) || strings.Contains(fmt.Sprint(err), "SECRET") {
			t.Errorf("%v: got %s, %v", c.to, got, err)
		}
	}
}

// The guard is asked as a dialer would ask it. Nothing is dialled.
func TestMetadataAddressesAreRefused(t *testing.T) {
	for address, want := range map[string]error{
		"169.254.169.254:80": ErrDenied, "[::ffff:169.254.169.254]:80": ErrDenied, "[fd00:ec2::254]:80": ErrDenied, "127.0.0.1:80": nil, "169.254.3.4:80": nil,
	} {
		if err := refuseMetadataAddress("tcp", address, nil); !errors.Is(err, want) {
			t.Errorf("%s: got %v", address, err)
		}
		if _, err := proxyFor(&http.Request{URL: &url.URL{Scheme: "http", Host: address}}); !errors.Is(err, want) {
			t.Errorf("%s through a proxy: got %v", address, err)
		}
	}
}

func TestWhichAnswersAreOfAVersion(t *testing.T) {
	then, later := time.Unix(1000, 0), time.Unix(2000, 0)
	of := func(origin, tag string, modified time.Time) Version {
		return Version{Size: 5, Origin: origin, ETag: tag, Modified: modified}
	}
	for name, c := range map[string]struct {
		pinned, answer Version
		want           error
	}{
		"the same bytes, put again":       {of("a", `"1"`, then), of("a", `"1"`, later), nil},
		"a change within a second":        {of("a", `"1"`, then), of("a", `"2"`, then), ErrChanged},
		"a weak tag that changes":         {of("a", `W/"1"`, then), of("a", `W/"2"`, then), ErrChanged},
		"a weak tag that hides a time":    {of("a", `W/"1"`, then), of("a", `W/"1"`, later), ErrChanged},
		"only times, the same":            {of("a", "", then), of("a", "", then), nil},
		"only times, changed":             {of("a", "", then), of("a", "", later), ErrChanged},
		"an answer that names nothing":    {of("a", `"1"`, then), of("a", "", time.Time{}), ErrUnavailable},
		"a mirror with the same time":     {of("a", `"1"`, then), of("b", `"2"`, then), nil},
		"a mirror with the same tag":      {of("a", `"1"`, then), of("b", `"1"`, later), nil},
		"a mirror with nothing in common": {of("a", `"1"`, then), of("b", `"2"`, later), ErrUnavailable},
		"another size":                    {of("a", `"1"`, then), Version{Size: 6, Origin: "a", ETag: `"1"`, Modified: then}, ErrChanged},
	} {
		if err := c.pinned.Admits(c.answer); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}
