package config

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	googleEndpoint = "https://storage.googleapis.com"
	gcpAdvice      = `write credentials: {keyFile: PATH} or {key: "${VAR}"} with a service account's JSON key, or credentials: default`
	hmacAdvice     = "HMAC keys are not supported with type gcp; " + gcpAdvice + ". To keep the keys, use type aws_s3 with awsEndpoint: " + googleEndpoint
)

// GCPDetails says how to reach one bucket of Google Cloud Storage.
type GCPDetails struct {
	// Endpoint is scheme://host[:port], or empty for Google's own.
	Endpoint    string
	Bucket      string
	BucketMatch bool
	// Key is a service account's key in JSON. Only an emulator has neither it nor DefaultCredentials.
	Key                Secret
	DefaultCredentials bool
}

func (r *reader) gcpDetails(m mapping) GCPDetails {
	r.refuse(&m, "mpuBucketName is not needed, since parts are joined within the bucket itself; remove it", "mpuBucketName")
	hasProfile := r.refuse(&m, "credentialsProfile names HMAC keys, and "+hmacAdvice, "credentialsProfile")
	r.check(&m, shape{
		keys:        []string{"gcpEndpoint", "https", "bucketName", "bucketMatch", "credentials"},
		unsupported: []string{"supportsVersioning", "serverSideEncryption", "storageClass"},
	})
	details := GCPDetails{Bucket: r.bucket(m)}
	if details.Bucket != strings.ToLower(details.Bucket) {
		r.failf(m.get("bucketName").line, "bucketName has capitals, which no bucket of Google's has; write it in lower case")
	}
	details.BucketMatch, _ = scalar(r, m.get("bucketMatch"), parseBool)
	endpoint, ok := r.endpoint(m, "gcpEndpoint", "Google", parseBaseURL)
	if endpoint != googleEndpoint {
		details.Endpoint = endpoint
	}
	switch f := m.get("credentials"); {
	case asksForDefault(f):
		details.DefaultCredentials = true
	case f.given():
		details.Key = r.serviceAccount(f)
	case ok && details.Endpoint == "" && !hasProfile:
		r.require(m, "credentials", gcpAdvice)
	}
	if !ok {
		return GCPDetails{}
	}
	return details
}

func (r *reader) serviceAccount(f field) (key Secret) {
	if f.node.Kind != yaml.MappingNode {
		r.failf(f.line, "credentials must hold keys and values, or be the word default; %s", gcpAdvice)
		return key
	}
	m, _ := r.mapping(f)
	if r.refuse(&m, hmacAdvice, "accessKey", "secretKey") || r.refuse(&m, "credentials holds the fields of a key; "+gcpAdvice, "private_key") {
		return key
	}
	r.check(&m, shape{keys: []string{"keyFile", "key"}, secret: true})
	switch file, inline := m.get("keyFile"), m.get("key"); {
	case file.given() && inline.given():
		r.failf(inline.line, "key and keyFile are both given; keep one")
	case inline.given():
		key, _ = scalar(r, inline, parseServiceAccountKey)
	case !slices.Contains(m.misspelt, "key"):
		key, _ = scalar(r, r.require(m, "keyFile", gcpAdvice), fromFile(r, parseServiceAccountKey))
	}
	return key
}

func parseServiceAccountKey(text string) (Secret, error) {
	var key struct {
		Type       string `json:"type"`
		Email      string `json:"client_email"`
		PrivateKey string `json:"private_key"`
	}
	if json.Unmarshal([]byte(text), &key) != nil || key.Type != "service_account" || key.Email == "" || key.PrivateKey == "" {
		return Secret{}, errors.New("does not hold a service account's key; give the JSON as Google made it, or use credentials: default for other kinds")
	}
	return NewSecret(text), nil
}
