package store

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/imgnfs/imgnfs/internal/imageurl"
)

// Kind is a backend.
type Kind int

// The backends.
const (
	Folder Kind = iota
	Web
	S3
)

// Location says where a store, or one object, is:
//
//	PATH, or file:///PATH
//	https://[USER:PASSWORD@]HOST/PATH[?QUERY], or http://
//	s3://BUCKET/KEY[?endpoint=URL][&region=NAME][&profile=NAME][&versionId=ID]
//
// An S3 location never holds a secret, and its String can be parsed again.
type Location struct {
	Kind Kind
	Path string // a host path, a URL's decoded path, or an S3 key

	Bucket, Endpoint, Region, Profile, VersionID string

	// A function, so that no way of printing a Location shows the password or the query.
	address func() url.URL
}

var (
	scheme   = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9+.-]+)://`)
	hostWord = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
)

func schemeOf(text string) string {
	if match := scheme.FindStringSubmatch(text); match != nil {
		return strings.ToLower(match[1])
	}
	return ""
}

// Parse reads a location. Its errors do not repeat the text, which may hold a secret.
func Parse(text string) (Location, error) {
	switch name := schemeOf(text); name {
	case "":
		if text == "" {
			return Location{}, errors.New("the location is empty")
		}
		return Location{Kind: Folder, Path: text}, nil
	case "file":
		return parseFile(text)
	case "http", "https":
		return parseWeb(text)
	case "s3":
		return parseS3(text[len("s3://"):])
	default:
		return Location{}, fmt.Errorf("%s:// is not supported; use https://, http://, s3:// or a path", name)
	}
}

// ParseURL is [Parse] for what must not be a folder.
func ParseURL(text string) (Location, error) {
	location, err := Parse(text)
	if err == nil && location.Kind == Folder {
		err = errors.New("it is not an https://, http:// or s3:// URL; give a file by its path")
	}
	return location, err
}

func parseFile(text string) (Location, error) {
	u, err := url.Parse(text)
	if err != nil || u.Host != "" && u.Host != "localhost" || u.Path == "" {
		return Location{}, errors.New("a file URL has the form file:///PATH")
	}
	if filepath.VolumeName(u.Path[1:]) != "" {
		u.Path = u.Path[1:]
	}
	return Location{Kind: Folder, Path: filepath.FromSlash(u.Path)}, nil
}

func parseWeb(text string) (Location, error) {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" {
		return Location{}, errors.New("the URL is malformed; it needs a host, and %-escapes for special characters in a password or path")
	}
	// A message about the wrong host would show the user, and some of the password.
	if imageurl.MayHidePassword(text) {
		return Location{}, errors.New("the URL has an @ after its host; write that as %40, or if it ends a password, write the password's /, ? and # as %2F, %3F and %23")
	}
	u.Fragment, u.RawFragment, u.RawQuery = "", "", strings.ReplaceAll(u.RawQuery, " ", "%20")
	return webLocation(*u), nil
}

func webLocation(u url.URL) Location {
	return Location{Kind: Web, Path: u.Path, address: func() url.URL { return u }}
}

// parseS3 takes the key as it stands, as the AWS tools do. Only a question mark is escaped.
func parseS3(text string) (Location, error) {
	text, query, _ := strings.Cut(text, "?")
	bucket, key, _ := strings.Cut(text, "/")
	if !hostWord.MatchString(bucket) {
		return Location{}, errors.New("an S3 URL has the form s3://BUCKET/KEY, with no port and no keys; name a server with ?endpoint=URL, and keys with AWS_ACCESS_KEY_ID or ?profile=NAME")
	}
	l := Location{Kind: S3, Bucket: bucket, Path: strings.ReplaceAll(key, "%3F", "?")}
	values, err := url.ParseQuery(query)
	for _, p := range l.parameters() {
		*p.value = values.Get(p.name)
		delete(values, p.name)
	}
	if err != nil || len(values) > 0 {
		return Location{}, errors.New("an S3 URL takes only the parameters endpoint, region, profile and versionId; write a question mark in a key as %3F")
	}
	if l.Region != "" && !hostWord.MatchString(l.Region) {
		return Location{}, errors.New("the S3 URL's region is malformed")
	}
	if l.Endpoint != "" {
		l.Endpoint, err = normalEndpoint(l.Endpoint)
	}
	return l, err
}

type parameter struct {
	name  string
	value *string
}

func (l *Location) parameters() []parameter {
	return []parameter{{"endpoint", &l.Endpoint}, {"region", &l.Region}, {"profile", &l.Profile}, {"versionId", &l.VersionID}}
}

func normalEndpoint(text string) (string, error) {
	if schemeOf(text) == "" {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		return "", errors.New("an S3 endpoint has the form https://HOST[:PORT] or http://HOST[:PORT]")
	}
	return originOf(u), nil
}

func originOf(u *url.URL) string {
	usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), usualPort)
}

// String leaves out a web URL's user, password and query.
func (l Location) String() string {
	switch l.Kind {
	case Web:
		u := l.address()
		return originOf(&u) + u.EscapedPath()
	case S3:
		text, separator := "s3://"+l.Bucket, "?"
		if l.Path != "" {
			text += "/" + strings.ReplaceAll(l.Path, "?", "%3F")
		}
		for _, p := range l.parameters() {
			if *p.value != "" {
				text += separator + p.name + "=" + strings.NewReplacer("%3A", ":", "%2F", "/").Replace(url.QueryEscape(*p.value))
				separator = "&"
			}
		}
		return text
	}
	return l.Path
}

// Label names the store in metrics: a folder, a web server, or a bucket.
func (l Location) Label() string {
	switch l.Kind {
	case Web:
		u := l.address()
		return originOf(&u)
	case S3:
		l.Path, l.VersionID = "", ""
	}
	return l.String()
}

// Beside returns the location of an object in the same folder as this one, or below it.
// A web URL keeps its user and query, since a token may be good for the whole folder.
func (l Location) Beside(name string) (Location, error) {
	if err := checkName(name); err != nil || strings.Contains(name, `\`) || schemeOf(name) != "" {
		return Location{}, fmt.Errorf("%q is not beside %v", name, l)
	}
	switch l.Kind {
	case Web:
		u := l.address()
		near := u.ResolveReference(&url.URL{Path: "./" + name})
		near.RawQuery = u.RawQuery
		return webLocation(*near), nil
	case S3:
		dir, _ := path.Split(l.Path)
		l.Path, l.VersionID = dir+name, ""
	default:
		l.Path = filepath.Join(filepath.Dir(l.Path), filepath.FromSlash(name))
	}
	return l, nil
}

// signingParameter matches what S3, Google, Azure, CloudFront and the usual CDNs add to sign a URL.
var signingParameter = regexp.MustCompile(`(?i)^(x-amz-.*|x-goog-.*|awsaccesskeyid|googleaccessid|signature|expires|policy|key-pair-id|sig|s[tepvr]|spr|sk[a-z]+|(access_|private_)?token|jwt|hmac|temp_url_.*)$`)

// Identity is the same for two signings of one URL. It may still hold a secret, so keep only a hash of it.
func (l Location) Identity() string {
	switch l.Kind {
	case Web:
		identity := l.String()
		for pair := range strings.SplitSeq(l.address().RawQuery, "&") {
			if name, _, _ := strings.Cut(pair, "="); pair != "" && !signingParameter.MatchString(name) {
				identity += "&" + pair
			}
		}
		return identity
	case S3:
		if account, err := accountFor(l.Profile); err == nil && l.Endpoint == "" {
			l.Endpoint = account.endpoint
		}
		l.Profile, l.Region = "", ""
	}
	return l.String()
}
