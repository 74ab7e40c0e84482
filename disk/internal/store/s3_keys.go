package store

import (
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
)

// keysLifetime is how soon a running server notices that the keys in a profile were renewed.
const keysLifetime = time.Minute

// userKeys is the only source of keys that the S3 library has.
type userKeys struct {
	credentials.Expiry
	profile string
}

func (k *userKeys) Retrieve() (credentials.Value, error) {
	a, err := accountFor(k.profile)
	if err != nil {
		return credentials.Value{}, err
	}
	k.SetExpiration(time.Now().Add(keysLifetime), 0)
	if a.keyID == "" {
		return credentials.Value{SignerType: credentials.SignatureAnonymous}, nil
	}
	return credentials.Value{AccessKeyID: a.keyID, SecretAccessKey: a.secret, SessionToken: a.token, SignerType: credentials.SignatureV4}, nil
}

func (k *userKeys) RetrieveWithCredContext(*credentials.CredContext) (credentials.Value, error) {
	return k.Retrieve()
}
