package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// version is a semantic version without its "v": 1.2.3, 1.2.3-rc.1, or 1.2.3+4.gabcdef0 for the fourth
// commit after a tag.
type version string

var versionPattern = regexp.MustCompile(`^v(\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?(\+[0-9A-Za-z.]+)?)$`)

func parseVersion(text string) (version, error) {
	match := versionPattern.FindStringSubmatch(text)
	if match == nil {
		return "", fmt.Errorf("%q is not a version; give -version one such as v1.2.3 or v1.2.3-rc.1", text)
	}
	return version(match[1]), nil
}

// debian writes a pre-release with a tilde, which dpkg sorts before the release.
func (v version) debian() string {
	return strings.Replace(string(v), "-", "~", 1)
}

// chooseVersion asks Git unless a version is given.
func chooseVersion(source, given string) (version, error) {
	if given != "" {
		return parseVersion(given)
	}
	commit, err := git(source, "rev-parse", "--short=12", "HEAD")
	if err != nil {
		return "", fmt.Errorf("%w; outside a clone, give -version", err)
	}
	name, since := "v0.0.0", "HEAD"
	if tag, err := git(source, "describe", "--tags", "--abbrev=0", "--match=v[0-9]*"); err == nil {
		name, since = tag, tag+"..HEAD"
	}
	count, err := git(source, "rev-list", "--count", since)
	if err != nil {
		return "", err
	}
	changes, err := git(source, "status", "--porcelain")
	if err != nil {
		return "", err
	}
	if count != "0" || changes != "" {
		name += "+" + count + ".g" + commit
	}
	if changes != "" {
		name += ".dirty"
	}
	return parseVersion(name)
}

// sourceDate is the time of every file in a release.
func sourceDate(source string) (date time.Time, err error) {
	text := os.Getenv("SOURCE_DATE_EPOCH")
	if text == "" {
		if text, err = git(source, "log", "-1", "--no-show-signature", "--format=%ct"); err != nil {
			return date, fmt.Errorf("%w; outside a clone, set SOURCE_DATE_EPOCH", err)
		}
	}
	seconds, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return date, fmt.Errorf("SOURCE_DATE_EPOCH must be the seconds since 1970, not %q", text)
	}
	return time.Unix(seconds, 0).UTC(), nil
}

func git(source string, args ...string) (string, error) {
	out, err := output(source, nil, "git", args...)
	return strings.TrimSpace(string(out)), err
}
