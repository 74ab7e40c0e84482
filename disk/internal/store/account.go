package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"gopkg.in/ini.v1"
)

const amazonEndpoint = "https://s3.amazonaws.com"

// account is what the user has set up for S3. It is read here and not by the S3 library,
// whose providers would also run programs, and ask single sign-on portals and metadata addresses.
type account struct {
	endpoint, region     string
	keyID, secret, token string // all empty for anonymous access
}

// accountFor follows the AWS tools, except that a profile which a URL names has its own keys, endpoint and
// region whatever the environment says: otherwise one variable would send several stores' keys to one host.
func accountFor(named string) (account, error) {
	name := cmp.Or(named, os.Getenv("AWS_PROFILE"))
	profile, err := readProfile(cmp.Or(name, "default"))
	if err != nil {
		return account{}, err
	}
	if profile == nil && name != "" {
		return account{}, fmt.Errorf("there is no profile %q in ~/.aws/credentials or ~/.aws/config; add it there", name)
	}
	a := account{keyID: profile["aws_access_key_id"], secret: profile["aws_secret_access_key"], token: profile["aws_session_token"]}
	if id, secret := os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"); named == "" && id+secret != "" {
		a = account{keyID: id, secret: secret, token: os.Getenv("AWS_SESSION_TOKEN")}
	}
	if (a.keyID == "") != (a.secret == "") {
		return account{}, errors.New("only half of an S3 key is set; give both the access key ID and the secret access key")
	}
	choose := func(ofProfile string, variables ...string) string {
		ofEnvironment := cmp.Or(os.Getenv(variables[0]), os.Getenv(variables[1]))
		if named != "" {
			return cmp.Or(ofProfile, ofEnvironment)
		}
		return cmp.Or(ofEnvironment, ofProfile)
	}
	a.region = choose(profile["region"], "AWS_REGION", "AWS_DEFAULT_REGION")
	a.endpoint, err = normalEndpoint(cmp.Or(choose(profile["endpoint_url"], "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"), amazonEndpoint))
	return a, err
}

// readProfile returns nil if neither file has the profile.
func readProfile(name string) (map[string]string, error) {
	config, err := loadSettings("AWS_CONFIG_FILE", "config")
	if err != nil {
		return nil, err
	}
	keys, err := loadSettings("AWS_SHARED_CREDENTIALS_FILE", "credentials")
	if err != nil {
		return nil, err
	}
	var profile map[string]string
	merge := func(file *ini.File, title string) {
		section, err := file.GetSection(title)
		if err != nil {
			return
		}
		if profile == nil {
			profile = map[string]string{}
		}
		for _, key := range section.Keys() {
			profile[key.Name()] = key.Value()
			for _, nested := range key.NestedValues() {
				if setting, value, _ := strings.Cut(nested, "="); key.Name() == "s3" && strings.TrimSpace(setting) == "endpoint_url" {
					profile["endpoint_url"] = strings.TrimSpace(value)
				}
			}
		}
	}
	if name == "default" {
		merge(config, name)
	}
	merge(config, "profile "+name)
	merge(config, "services "+profile["services"])
	merge(keys, name)
	return profile, nil
}

func loadSettings(variable, name string) (*ini.File, error) {
	path := os.Getenv(variable)
	if home, err := os.UserHomeDir(); path == "" && err == nil {
		path = filepath.Join(home, ".aws", name)
	}
	text, err := os.ReadFile(path)
	// A service's home is often closed to it.
	if errors.Is(err, fs.ErrNotExist) || err != nil && os.Getenv(variable) == "" {
		return ini.Empty(), nil
	} else if err != nil {
		return nil, err
	}
	file, err := ini.LoadSources(ini.LoadOptions{AllowNestedValues: true, SpaceBeforeInlineComment: true}, text)
	if err != nil {
		// The parser's message quotes the line, which may be a key.
		return nil, fmt.Errorf("%s is malformed; each line is a [section] or a name = value", path)
	}
	return file, nil
}

// EndpointIsConfigured reports whether an S3 location leads to the server that the user's environment or profile
// gives for the keys that would sign its requests. If not, whoever wrote the location chose the server.
// It is false for the other kinds.
func (l Location) EndpointIsConfigured() bool {
	a, err := accountFor(l.Profile)
	return l.Kind == S3 && err == nil && (l.Endpoint == "" || l.Endpoint == a.endpoint)
}
