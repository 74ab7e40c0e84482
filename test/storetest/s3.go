package storetest

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// Bucket is the one bucket of every [S3].
const Bucket = "images"

// S3 is a versitygw process with keys of its own.
type S3 struct {
	Address       string // host and port
	KeyID, Secret string
	Dir           string // holds each of the bucket's objects as a plain file

	t        testing.TB
	versions string
	process  *process
}

// StartS3 starts a server with an empty [Bucket].
func StartS3(t testing.TB) *S3 {
	t.Helper()
	s := &S3{KeyID: "ID" + rand.Text(), Secret: "SECRET" + rand.Text(), Dir: filepath.Join(t.TempDir(), Bucket), t: t, versions: t.TempDir()}
	s.process = startOnFreePort(t, s.launch)
	testenv.Check(t, s.Client().MakeBucket(t.Context(), Bucket, minio.MakeBucketOptions{}))
	return s
}

func (s *S3) launch(address string) (*process, bool) {
	s.Address = address
	// A path that only this server knows tells it from another that took the port.
	health := "/health-" + rand.Text()
	return start(s.t, testenv.Command(s.t, "versitygw", "--port", address, "--access", s.KeyID, "--secret", s.Secret,
		"--quiet", "--keep-alive", "--health", health, "posix", "--versioning-dir", s.versions, filepath.Dir(s.Dir)),
		func() bool { return answers("http://" + address + health) })
}

func answers(url string) bool {
	response, err := (&http.Client{Timeout: 5 * time.Second}).Get(url)
	return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
}

// Kill ends the server at once.
func (s *S3) Kill() { s.process.kill() }

// Restart brings the server back, with the same address, keys and objects.
func (s *S3) Restart() {
	s.t.Helper()
	s.Kill()
	// An outgoing connection may hold the port for a moment.
	for deadline := time.Now().Add(90 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		var ok bool
		if s.process, ok = s.launch(s.Address); ok {
			return
		} else if time.Now().After(deadline) {
			s.t.Fatalf("versitygw ended:\n%s", &s.process.log)
		}
	}
}

// Client talks to the server without the code under test.
func (s *S3) Client() *minio.Client {
	s.t.Helper()
	client, err := minio.New(s.Address, &minio.Options{Creds: credentials.NewStaticV4(s.KeyID, s.Secret, ""), Region: "us-east-1"})
	testenv.Check(s.t, err)
	return client
}

// Put stores an object in [Bucket].
func (s *S3) Put(key string, data []byte) {
	s.t.Helper()
	_, err := s.Client().PutObject(s.t.Context(), Bucket, key, bytes.NewReader(data), int64(len(data)), minio.PutObjectOptions{})
	testenv.Check(s.t, err)
}

// Profile is a section of ~/.aws/credentials.
type Profile struct {
	Name   string
	Server *S3
	Via    string // the address of a proxy or link, if the server is not reached directly
}

// URL names a key or prefix in [Bucket], with the profile and its endpoint.
func (p Profile) URL(key string) string {
	return fmt.Sprintf("s3://%s/%s?endpoint=%s&profile=%s", Bucket, key, p.endpoint(), p.Name)
}

func (p Profile) endpoint() string {
	if p.Via != "" {
		return "http://" + p.Via
	}
	return "http://" + p.Server.Address
}

// Environment returns NAME=VALUE settings that give a process these profiles, and none of the user's own keys.
// What names no endpoint goes to the first profile's, and never to Amazon.
func Environment(t testing.TB, first Profile, more ...Profile) []string {
	t.Helper()
	var text strings.Builder
	for _, p := range append(more, first) {
		fmt.Fprintf(&text, "[%s]\naws_access_key_id = %s\naws_secret_access_key = %s\nendpoint_url = %s\nregion = us-east-1\n",
			p.Name, p.Server.KeyID, p.Server.Secret, p.endpoint())
	}
	file := filepath.Join(t.TempDir(), "credentials")
	testenv.Check(t, os.WriteFile(file, []byte(text.String()), 0o600))
	return []string{
		"AWS_SHARED_CREDENTIALS_FILE=" + file, "AWS_CONFIG_FILE=" + file + ".none", "AWS_ENDPOINT_URL=" + first.endpoint(), "AWS_ENDPOINT_URL_S3=",
		"AWS_PROFILE=", "AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY=", "AWS_SESSION_TOKEN=", "AWS_REGION=", "AWS_DEFAULT_REGION=",
	}
}

// Setenv puts NAME=VALUE settings into this process, for a test that is not parallel.
func Setenv(t testing.TB, settings []string) {
	t.Helper()
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
}
