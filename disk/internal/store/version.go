package store

import (
	"net/http"
	"strings"
	"time"
)

// Version is what a store says to tell one content of an object from another.
type Version struct {
	Size     int64     `json:"size"` // -1 if a web server does not say
	ETag     string    `json:"etag,omitempty"`
	Modified time.Time `json:"modified,omitzero"`
	ID       string    `json:"id,omitempty"`     // of S3, in a bucket that keeps versions
	Origin   string    `json:"origin,omitempty"` // the host that answered, since each mirror makes its own ETags
	Coding   string    `json:"coding,omitempty"` // the Content-Encoding, which is not undone
}

func versionOf(header http.Header, origin string) Version {
	v := Version{Size: -1, ETag: header.Get("ETag"), Origin: origin}
	v.Modified, _ = http.ParseTime(header.Get("Last-Modified"))
	if coding := strings.ToLower(header.Get("Content-Encoding")); coding != "identity" {
		v.Coding = coding
	}
	return v
}

// CanBePinned reports whether a later answer can be shown to be of the same version.
func (v Version) CanBePinned() bool { return v.Size >= 0 && (v.ETag != "" || !v.Modified.IsZero()) }

// HasStrongETag reports whether the ETag vouches for every byte (RFC 9110, 8.8.1).
func (v Version) HasStrongETag() bool { return strings.HasPrefix(v.ETag, `"`) }

// Admits returns nil if an answer is of this version. It gives [ErrUnavailable] if that cannot be told.
func (v Version) Admits(answer Version) error {
	if v.Coding != answer.Coding {
		return failure(ErrUnavailable, "the server has changed its Content-Encoding from %.20q to %.20q", v.Coding, answer.Coding)
	}
	if v.Size != answer.Size {
		return failure(ErrChanged, "it had %d bytes, and now has %d", v.Size, answer.Size)
	}
	haveTags, haveTimes := v.ETag != "" && answer.ETag != "", !v.Modified.IsZero() && !answer.Modified.IsZero()
	sameTag := haveTags && strings.TrimPrefix(v.ETag, "W/") == strings.TrimPrefix(answer.ETag, "W/")
	sameTime := haveTimes && v.Modified.Equal(answer.Modified)
	switch {
	case sameTag && (v.HasStrongETag() || sameTime || !haveTimes):
		return nil
	case v.Origin != answer.Origin && !sameTime:
		return failure(ErrUnavailable, "the copy on %s cannot be shown to be the one that %s had", answer.Origin, v.Origin)
	case v.Origin == answer.Origin && haveTags && !sameTag:
		return failure(ErrChanged, "it has another ETag")
	case sameTime:
		return nil
	case haveTimes:
		return failure(ErrChanged, "it has another Last-Modified time")
	}
	return failure(ErrUnavailable, "the answer does not say which version it is of")
}
