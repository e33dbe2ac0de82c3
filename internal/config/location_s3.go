package config

import (
	"crypto/x509"
	"errors"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	defaultRegion = "us-east-1"
	encryptionS3  = "AES256"
	encryptionKMS = "aws:kms"
)

var (
	plainName   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)
	profileName = regexp.MustCompile(`^[\pL\pN_][\pL\pN ._@+=,:/-]{0,127}$`)
)

// S3Details says how to reach one remote bucket.
type S3Details struct {
	// Endpoint is scheme://host[:port], or empty for AWS's own endpoint in Region.
	Endpoint string
	Region   string
	Bucket   string
	// BucketMatch makes the remote key KEY. Without it the remote key is BUCKET/KEY.
	BucketMatch bool
	PathStyle   bool

	// Exactly one of Credentials, Profile and DefaultCredentials is set.
	Credentials        KeyPair
	SessionToken       Secret
	Profile            string
	DefaultCredentials bool

	// Authorities is nil for the system's.
	Authorities  *x509.CertPool
	StorageClass string
	// Encryption is empty, AES256 or aws:kms.
	Encryption string
	KMSKeyID   string
}

func (r *reader) s3Details(m mapping) S3Details {
	r.check(&m, shape{
		keys: []string{
			"awsEndpoint", "region", "bucketName", "bucketMatch", "pathStyle", "https", "credentials", "credentialsProfile",
			"caFile", "storageClass", "serverSideEncryption", "kmsKeyId",
		},
		unsupported: []string{"supportsVersioning"},
	})
	details := S3Details{Region: defaultRegion, Bucket: r.bucket(m)}
	if region, ok := scalar(r, m.get("region"), matching(plainName, "is not a region's name; write one such as "+defaultRegion)); ok {
		details.Region = region
	}
	details.BucketMatch, _ = scalar(r, m.get("bucketMatch"), parseBool)
	details.PathStyle, _ = scalar(r, m.get("pathStyle"), parseBool)
	details.Authorities, _ = scalar(r, m.get("caFile"), fromFile(r, parseAuthorities))
	details.StorageClass, _ = scalar(r, m.get("storageClass"), parseStorageClass)
	r.s3Credentials(m, &details)
	r.s3Encryption(m, &details)
	var ok bool
	if details.Endpoint, ok = r.endpoint(m, "awsEndpoint", "AWS", parseBaseURL); !ok {
		return S3Details{} // or it would be compared with other sites as a bucket at AWS
	}
	if server(details.Endpoint) == awsServer {
		details.Region = strings.ToLower(details.Region) // other stores' regions may have capitals
	}
	if details.Authorities != nil && strings.HasPrefix(details.Endpoint, "http://") {
		r.failf(m.get("caFile").line, "caFile is of no use with an http endpoint; use https, or remove it")
	}
	return details
}

func (r *reader) s3Credentials(m mapping, details *S3Details) {
	const advice = `write credentials: {accessKey: "${KEY}", secretKey: "${SECRET}"}, credentials: default for the AWS SDK's chain, or credentialsProfile: NAME`
	switch f, profile := m.get("credentials"), m.get("credentialsProfile"); {
	case f.given() && profile.given():
		r.failf(profile.line, "credentialsProfile and credentials on line %d are both given; keep one", f.line)
	case profile.given():
		details.Profile, _ = scalar(r, profile, matching(profileName, "is not a profile's name; give the name alone, with no brackets"))
	case asksForDefault(f):
		details.DefaultCredentials = true
	case f.given() && f.node.Kind != yaml.MappingNode:
		r.failf(f.line, "credentials must hold keys and values, or be the word default; %s", advice)
	case f.given():
		keys, _ := r.mapping(f)
		r.check(&keys, shape{keys: []string{"accessKey", "secretKey", "sessionToken"}, secret: true})
		details.Credentials = r.keyPair(keys)
		details.SessionToken, _ = scalar(r, keys.get("sessionToken"), parseToken)
	case !slices.Contains(m.misspelt, "credentialsProfile"):
		r.require(m, "credentials", advice)
	}
}

func (r *reader) s3Encryption(m mapping, details *S3Details) {
	mode, key := m.get("serverSideEncryption"), m.get("kmsKeyId")
	var ok bool
	details.Encryption, ok = scalar(r, mode, parseEncryption)
	id, _ := scalar(r, key, parseToken)
	details.KMSKeyID = id.Reveal()
	reported := mode.given() && !ok || slices.Contains(m.misspelt, mode.key)
	if key.given() && details.Encryption != encryptionKMS && !reported {
		r.failf(key.line, "kmsKeyId needs serverSideEncryption: %s; add that, or remove it", encryptionKMS)
	}
}

// parseEncryption also takes Zenko's boolean.
func parseEncryption(text string) (string, error) {
	switch on, err := parseBool(text); {
	case on, strings.EqualFold(text, encryptionS3):
		return encryptionS3, nil
	case strings.EqualFold(text, encryptionKMS):
		return encryptionKMS, nil
	case err == nil:
		return "", nil
	}
	return "", errors.New("must be AES256 (or true), aws:kms or false")
}

// parseStorageClass takes any name, since other stores let their owners define classes.
func parseStorageClass(text string) (string, error) {
	if upper := strings.ToUpper(text); schemas.IsStorageClass(upper) {
		return upper, nil
	}
	return matching(plainName, "is not the name of a storage class; write one such as STANDARD_IA")(text)
}

func parseAuthorities(text string) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM([]byte(text)) {
		return nil, errors.New("holds no certificate; name a PEM file with the authority's")
	}
	return pool, nil
}
