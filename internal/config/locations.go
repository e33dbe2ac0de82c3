package config

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	builtInLocation = "local"
	defaultRegion   = "us-east-1"
)

var (
	// Wider than AWS's rule: old buckets have capitals and underscores, and Ceph has TENANT:BUCKET.
	bucketName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:-]{0,254}$`)
	regionName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)
)

// locations also returns the faulty ones, so that their sites are not reported as having none.
func (r *reader) locations(f field) []Location {
	named, _ := r.mapping(f)
	var locations []Location
	for _, entry := range named.fields {
		locations = append(locations, r.location(entry))
	}
	return locations
}

func (r *reader) location(f field) Location {
	location := Location{Name: f.key}
	f.key = "location " + quoteKey(f.key)
	if strings.EqualFold(location.Name, builtInLocation) {
		r.failf(f.line, "%s has the name of the built-in one in the data folder; rename it", f.key)
	}
	m, ok := r.mapping(f)
	if !ok {
		return location
	}
	r.check(&m, shape{
		keys:        []string{"type", "details"},
		unsupported: []string{"sizeLimitGB", "isTransient", "isCold", "objectId", "legacyAwsBehavior"},
	})
	location.Type = r.locationType(r.require(m, "type", "add type: "+string(TypeS3)))
	if location.Type == TypeS3 {
		if details := r.require(m, "details", "add them, with bucketName and credentials"); details.given() {
			location.S3 = r.s3Details(details)
		}
	}
	return location
}

// locationType returns the empty type unless the field names a supported one.
func (r *reader) locationType(f field) LocationType {
	text, ok := scalar(r, f, parseText)
	if !ok {
		return ""
	}
	switch name := strings.ToLower(text); {
	case name == string(TypeS3):
		return TypeS3
	case slices.Contains([]string{"file", "mem", "scality", "azure", "gcp", "node"}, name):
		r.failf(f.line, "type %s is not supported; use %s", f.written(), TypeS3)
	default:
		r.failf(f.line, "unknown type %s; use %s, which serves any S3-compatible store", f.written(), TypeS3)
	}
	return ""
}

func (r *reader) s3Details(f field) S3Details {
	m, ok := r.mapping(f)
	if !ok {
		return S3Details{}
	}
	r.check(&m, shape{
		keys: []string{"awsEndpoint", "region", "bucketName", "bucketMatch", "pathStyle", "https", "credentials"},
		unsupported: []string{
			"credentialsProfile", "serverSideEncryption", "supportsVersioning", "storageClass",
			"mountpaths", "mirror", "gcpEndpoint", "mpuBucketName",
			"azureStorageEndpoint", "azureStorageAccountName", "azureStorageAccessKey", "azureContainerName",
		},
	})
	details := S3Details{Region: defaultRegion}
	if region, ok := scalar(r, m.get("region"), matching(regionName,
		"is not a region's name; write one such as "+defaultRegion)); ok {
		details.Region = region
	}
	details.Bucket, _ = scalar(r, r.require(m, "bucketName", "name the remote bucket"), matching(bucketName,
		"is not a bucket's name; give the name alone, in ASCII letters, digits, dots and hyphens, with no s3:// or slash"))
	details.BucketMatch, _ = scalar(r, m.get("bucketMatch"), parseBool)
	details.PathStyle, _ = scalar(r, m.get("pathStyle"), parseBool)
	details.Credentials = r.keyPair(r.require(m, "credentials",
		`add credentials: {accessKey: "${KEY}", secretKey: "${SECRET}"}`))
	if details.Endpoint, ok = r.endpoint(m); !ok || slices.Contains(m.misspelt, "awsEndpoint") {
		return S3Details{} // or it would be compared with other sites as a bucket at AWS
	}
	return details
}

func (r *reader) endpoint(details mapping) (endpoint string, ok bool) {
	f, httpsField := details.get("awsEndpoint"), details.get("https")
	https, stated := scalar(r, httpsField, parseBool)
	scheme := "https://"
	if stated && !https {
		scheme = "http://"
	}
	switch {
	case f.node == nil && stated && !https:
		r.failf(httpsField.line, "https is false, but there is no awsEndpoint; add one, or remove https to use AWS")
		return "", false
	case f.node == nil:
		return "", true
	case !f.given():
		// A blank left by a template must not send the data to AWS.
		r.failf(f.line, "awsEndpoint is empty; give it a value, or remove it to use AWS")
		return "", false
	}
	return scalar(r, f, func(text string) (string, error) {
		if !strings.Contains(text, "://") {
			text = scheme + text
		}
		base, err := parseBaseURL(text)
		if err == nil && stated && !strings.HasPrefix(base, scheme) {
			return "", fmt.Errorf("has a scheme that contradicts https: %t on line %d; remove one of them", https, httpsField.line)
		}
		return base, err
	})
}

func (r *reader) keyPair(f field) KeyPair {
	m, ok := r.mapping(f)
	if !ok || !f.given() {
		return KeyPair{}
	}
	r.check(&m, shape{keys: []string{"accessKey", "secretKey"}, unsupported: []string{"sessionToken"}, secret: true})
	const advice = `give it in quotes, or as "${VAR}"`
	var pair KeyPair
	pair.AccessKey, _ = scalar(r, r.require(m, "accessKey", advice), parseAccessKey)
	pair.SecretKey, _ = scalar(r, r.require(m, "secretKey", advice), parseSecretKey)
	return pair
}
