package store

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// header is empty for a whole object.
func (r Range) header() string {
	switch {
	case r.Length > 0:
		return fmt.Sprintf("bytes=%d-%d", r.Offset, r.Offset+r.Length-1)
	case r.Offset > 0:
		return fmt.Sprintf("bytes=%d-", r.Offset)
	}
	return ""
}

// checkAnswer makes an object of a successful GET, if that is the part and the version that were asked for (RFC 9110, 14.4).
// Otherwise it closes the body.
func checkAnswer(body io.ReadCloser, header http.Header, version Version, part Range) (_ *Object, err error) {
	defer func() {
		if err != nil {
			_ = body.Close()
		}
	}()
	object := &Object{ReadCloser: body, Version: version}
	length, err := strconv.ParseInt(header.Get("Content-Length"), 10, 64)
	if err != nil {
		length = -1
	}
	if given := header.Get("Content-Range"); given == "" {
		object.Version.Size, object.IgnoredRange = length, part.header() != ""
	} else {
		var first, last, size int64
		_, err := fmt.Sscanf(given, "bytes %d-%d/%d", &first, &last, &size)
		if err == nil && part.Of != nil && size != part.Of.Size {
			version.Size = size
			return nil, part.Of.Admits(version)
		}
		if want := part.within(size); err != nil || first != part.Offset || last != first+want-1 || length >= 0 && length != want {
			return nil, fmt.Errorf("%w: %w: %.60q for %q", ErrUnavailable, ErrWrongRange, given, part.header())
		}
		object.Version.Size, length = size, part.within(size)
	}
	if part.Of != nil {
		if object.IgnoredRange && strings.HasPrefix(header.Get("Content-Type"), "text/html") {
			// A page about logging in or maintenance is no new version.
			return nil, failure(ErrUnavailable, "the server answers with a web page")
		}
		if object.Version.Size < 0 {
			object.Version.Size = part.Of.Size
			length = part.Of.Size
		}
		if err := part.Of.Admits(object.Version); err != nil {
			return nil, err
		}
	}
	if length >= 0 {
		object.ReadCloser = &exactBody{body, length}
	}
	return object, nil
}
