// Package imageurl tells an image's URL from a path, and shows one without its secrets.
package imageurl

import (
	"net/netip"
	"net/url"
	"path"
	"regexp"
	"strings"
)

var (
	// A scheme has two letters or more, so that C://disk.img stays a path.
	start = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]+://`)
	// An S3 query that has nothing else is no secret, and tells two stores apart.
	plainS3Query = regexp.MustCompile(`^((endpoint|region|profile|versionId)=[^&@?]*(&|$))*$`)
	parameters   = regexp.MustCompile(`\?[\w.-]+=.*`)
	inText       = regexp.MustCompile(`(?i)\b(https?|s3|s?ftp)://[^\s"]*[^\s"':;,.)]`)
)

// Is reports whether text has the form of a URL, of any scheme.
func Is(text string) bool { return start.MatchString(text) }

func isS3(text string) bool { return strings.EqualFold(start.FindString(text), "s3://") }

// Redact leaves out a URL's user, password, query and fragment. It returns a path as it is.
func Redact(text string) string {
	scheme := start.FindString(text)
	if scheme == "" {
		return text
	}
	if isS3(text) {
		object, query, _ := strings.Cut(text, "?")
		if bucket, _, _ := strings.Cut(object[len(scheme):], "/"); strings.ContainsAny(bucket, ":@") {
			return scheme + "..."
		} else if plainS3Query.MatchString(query) {
			return text
		}
		return object
	}
	u, err := url.Parse(text)
	if err != nil || MayHidePassword(text) {
		// There is no telling where its password ends.
		return scheme + "..."
	}
	return scheme + u.Host + u.EscapedPath()
}

// MayHidePassword reports whether an @ after what parses as a URL's host may be the end of a password. In
// https://me:12/34@host/, a parser sees the host "me" and the port 12.
func MayHidePassword(text string) bool {
	rest := text[len(start.FindString(text)):]
	end := strings.IndexAny(rest, "/?#")
	if end < 0 {
		return false
	}
	authority := rest[:end]
	if !strings.Contains(authority, ":") || isAddress(authority) {
		return false
	}
	return strings.Contains(parameters.ReplaceAllString(rest[end:], ""), "@")
}

// isAddress reports a host and port that are surely not a user and a password.
func isAddress(authority string) bool {
	_, err := netip.ParseAddrPort(authority)
	return err == nil || strings.HasPrefix(authority, "[") || strings.HasPrefix(authority, "localhost:")
}

// Scrub redacts every URL in a message, which may quote what the user typed.
func Scrub(message string) string { return inText.ReplaceAllStringFunc(message, Redact) }

// Base is the last element of a URL's path, or else its host.
func Base(text string) string {
	object, _, _ := strings.Cut(Redact(text), "?")
	base := path.Base(object)
	if plain, err := url.PathUnescape(base); err == nil && !isS3(text) {
		return path.Base(plain)
	}
	return base
}

// CutPath reads URL:/PATH. The path starts at the first ":/" after the host, but for the "://" of a URL within the URL.
func CutPath(text string) (address, inside string) {
	from := len(start.FindString(text))
	from += max(strings.IndexAny(text[from:], "/?"), 0)
	for i := from; i < len(text); i++ {
		if rest := text[i:]; rest == ":" || strings.HasPrefix(rest, ":/") && !strings.HasPrefix(rest, "://") {
			return text[:i], rest[1:]
		}
	}
	return text, ""
}
