package store

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// The kinds of failure, for [errors.Is]. Only ErrUnavailable is worth another try.
// A call whose context ends returns the context's error.
var (
	ErrNotFound    = errors.New("not found")
	ErrDenied      = errors.New("access is denied")
	ErrChanged     = errors.New("it has changed since it was opened")
	ErrUnavailable = errors.New("unavailable")
	ErrFull        = errors.New("it is full")
	ErrReadOnly    = errors.New("a web server can only be read; use a folder or an s3:// bucket")
	ErrTooLarge    = errors.New("the object is larger than it can rightly be")
	// ErrWrongRange comes with ErrUnavailable. Such a server may still send the whole object properly.
	ErrWrongRange = errors.New("the server answers with the wrong range")
)

func failure(kind error, format string, args ...any) error {
	return fmt.Errorf("%w: %s", kind, fmt.Sprintf(format, args...))
}

// statusFailure quotes nothing of the server's answer but its number, since an error page may repeat the URL.
func statusFailure(status int, code string) error {
	answer := fmt.Sprintf("the server answers %d %s", status, http.StatusText(status))
	if code != "" {
		answer += " (" + code + ")"
	}
	switch {
	case status == http.StatusNotFound, status == http.StatusGone:
		return failure(ErrNotFound, "%s", answer)
	case status == http.StatusPreconditionFailed, status == http.StatusRequestedRangeNotSatisfiable:
		return failure(ErrChanged, "%s", answer)
	case status == http.StatusInsufficientStorage, strings.HasSuffix(code, "QuotaExceeded"):
		return failure(ErrFull, "%s", answer)
	case status == http.StatusRequestTimeout, status == http.StatusTooManyRequests, status >= 500 && status != http.StatusNotImplemented:
		return failure(ErrUnavailable, "%s", answer)
	}
	return failure(ErrDenied, "%s", answer)
}

// networkFailure sorts an error of the transport.
func networkFailure(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	if errors.Is(err, ErrUnavailable) || errors.Is(err, ErrDenied) {
		return err
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return failure(ErrDenied, "%v; if you trust its issuer, name that certificate in SSL_CERT_FILE", err)
	}
	return failure(ErrUnavailable, "%v", err)
}
