package store

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5" //nolint:gosec // S3 checks an upload by it.
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// bucket is a store under a prefix of an S3 bucket.
type bucket struct {
	location Location
	client   minio.Core
	// superseded is a version that is no longer the newest. Asking by ID takes a right of its own, so it is the last resort.
	superseded atomic.Pointer[string]
}

func openBucket(l Location, transport http.RoundTripper) (*bucket, error) {
	a, err := accountFor(l.Profile)
	if err != nil {
		return nil, err
	}
	if err := s3utils.CheckValidBucketName(l.Bucket); err != nil {
		return nil, err
	}
	protocol, host, _ := strings.Cut(cmp.Or(l.Endpoint, a.endpoint), "://")
	client, err := minio.New(host, &minio.Options{
		Creds:      credentials.New(&userKeys{profile: l.Profile}),
		Secure:     protocol == "https",
		Region:     cmp.Or(l.Region, a.region),
		Transport:  transport,
		MaxRetries: 1,
	})
	return &bucket{location: l, client: minio.Core{Client: client}}, err
}

func (b *bucket) key(name string) string {
	if b.location.Path == "" {
		return name
	}
	return strings.TrimSuffix(b.location.Path, "/") + "/" + name
}

func (b *bucket) Get(ctx context.Context, name string, part Range) (*Object, error) {
	key, id := b.location.Path, b.location.VersionID
	if name != "" {
		if err := checkName(name); err != nil {
			return nil, err
		}
		key, id = b.key(name), ""
	} else if key == "" {
		return nil, failure(ErrNotFound, "the URL names a bucket, and no object; use s3://BUCKET/KEY")
	}
	if id != "" || part.Of == nil || part.Of.ID == "" {
		return b.get(ctx, key, id, part)
	}
	if old := b.superseded.Load(); old != nil && *old == part.Of.ID {
		return b.get(ctx, key, *old, part)
	}
	object, err := b.get(ctx, key, "", part)
	if errors.Is(err, ErrChanged) || errors.Is(err, ErrNotFound) {
		if object, oldErr := b.get(ctx, key, part.Of.ID, part); oldErr == nil || errors.Is(oldErr, ErrUnavailable) {
			b.superseded.Store(new(part.Of.ID))
			return object, oldErr
		}
	}
	return object, err
}

func (b *bucket) get(ctx context.Context, key, id string, part Range) (*Object, error) {
	options := minio.GetObjectOptions{VersionID: id}
	if ranges := part.header(); ranges != "" {
		options.Set("Range", ranges)
	}
	if part.Of != nil && part.Of.HasStrongETag() {
		options.Set("If-Match", part.Of.ETag)
	}
	body, info, header, err := b.client.GetObject(ctx, b.location.Bucket, key, options)
	if err != nil {
		return nil, s3Failure(ctx, err)
	}
	version := versionOf(header, "")
	if info.VersionID != "null" {
		version.ID = info.VersionID
	}
	return checkAnswer(body, header, version, part)
}

func (b *bucket) Put(ctx context.Context, name string, data []byte) error {
	if err := checkName(name); err != nil {
		return err
	}
	weak, strong := md5.Sum(data), sha256.Sum256(data) //nolint:gosec // See the import.
	// With the hash given, the library need not sign in chunks, which some servers do not understand.
	_, err := b.client.PutObject(ctx, b.location.Bucket, b.key(name), bytes.NewReader(data), int64(len(data)),
		base64.StdEncoding.EncodeToString(weak[:]), hex.EncodeToString(strong[:]), minio.PutObjectOptions{DisableContentSha256: true})
	return s3Failure(ctx, err)
}

func (b *bucket) List(ctx context.Context, prefix string, visit func(Entry) error) error {
	for info := range b.client.ListObjectsIter(ctx, b.location.Bucket, minio.ListObjectsOptions{Prefix: b.key(prefix), Recursive: true}) {
		if info.Err != nil {
			return s3Failure(ctx, info.Err)
		}
		if name, ok := strings.CutPrefix(info.Key, b.key("")); ok && strings.HasPrefix(name, prefix) && checkName(name) == nil {
			if err := visit(Entry{name, info.Size, info.LastModified}); err != nil {
				return err
			}
		}
	}
	// The library ends a cancelled listing as if it were complete.
	return ctx.Err()
}

func (b *bucket) Delete(ctx context.Context, name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	err := b.client.RemoveObject(ctx, b.location.Bucket, b.key(name), minio.RemoveObjectOptions{})
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		return nil
	}
	return s3Failure(ctx, err)
}

// s3Failure leaves out the server's message, which may quote the key's ID or the signature.
func s3Failure(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	answer, ok := errors.AsType[minio.ErrorResponse](err)
	if !ok || answer.StatusCode == 0 {
		return networkFailure(ctx, err)
	}
	if len(answer.Code) > 40 || !hostWord.MatchString(answer.Code) {
		answer.Code = ""
	}
	switch answer.Code {
	case "RequestTimeout", "SlowDown", "BadDigest", "IncompleteBody", "OperationAborted", "XAmzContentSHA256Mismatch":
		return failure(ErrUnavailable, "the server answers %s", answer.Code)
	case "AuthorizationHeaderMalformed", "PermanentRedirect", "InvalidRegion":
		return failure(ErrDenied, "the server answers %s; name the bucket's region with ?region= or AWS_REGION", answer.Code)
	case "AccessDenied", "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "XAdminUserNotFound":
		return failure(ErrDenied, "the server answers %s; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the profile", answer.Code)
	}
	return statusFailure(answer.StatusCode, answer.Code)
}
