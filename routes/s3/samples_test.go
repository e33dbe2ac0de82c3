package s3_test

import (
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/stretchr/testify/require"
)

// needs is the least key that may make a request.
type needs int

const (
	anyKey needs = iota
	writingKey
	unlimitedKey
)

// sample is a valid request of one operation, to the bucket {b} as furnish leaves it. {u} is its upload.
type sample struct {
	needs        needs
	line, body   string
	header, code string
	// idle marks a write that has nothing to change.
	idle bool
}

func samples() map[string]sample {
	const (
		source = "x-amz-copy-source: {b}/k"
		batch  = "<Delete><Object><Key>k</Key></Object></Delete>"
	)
	return map[string]sample{
		"ListBuckets":          {line: "GET /"},
		"ListObjectsV2":        {line: "GET /{b}?list-type=2"},
		"ListObjectVersions":   {line: "GET /{b}?versions"},
		"ListMultipartUploads": {line: "GET /{b}?uploads"},
		"GetBucketLocation":    {line: "GET /{b}?location"},
		"GetBucketVersioning":  {line: "GET /{b}?versioning"},
		"GetBucketReplication": {line: "GET /{b}?replication"},
		"GetBucketAcl":         {line: "GET /{b}?acl"},
		"ListObjects":          {line: "GET /{b}"},
		"HeadBucket":           {line: "HEAD /{b}"},
		"ListParts":            {line: "GET /{b}/big?uploadId={u}"},
		"GetObjectTagging":     {line: "GET /{b}/k?tagging"},
		"GetObjectAcl":         {line: "GET /{b}/k?acl"},
		"GetObjectAttributes":  {line: "GET /{b}/k?attributes", header: "x-amz-object-attributes: ETag"},
		"GetObject":            {line: "GET /{b}/k"},
		"HeadObject":           {line: "HEAD /{b}/k"},

		"GetBucketTagging":                   {line: "GET /{b}?tagging", code: "NoSuchTagSet"},
		"GetObjectLockConfiguration":         {line: "GET /{b}?object-lock", code: "ObjectLockConfigurationNotFoundError"},
		"GetBucketPolicy":                    {line: "GET /{b}?policy", code: "NoSuchBucketPolicy"},
		"GetBucketPolicyStatus":              {line: "GET /{b}?policyStatus", code: "NoSuchBucketPolicy"},
		"GetBucketCors":                      {line: "GET /{b}?cors", code: "NoSuchCORSConfiguration"},
		"GetBucketLifecycleConfiguration":    {line: "GET /{b}?lifecycle", code: "NoSuchLifecycleConfiguration"},
		"GetBucketWebsite":                   {line: "GET /{b}?website", code: "NoSuchWebsiteConfiguration"},
		"GetBucketEncryption":                {line: "GET /{b}?encryption", code: "ServerSideEncryptionConfigurationNotFoundError"},
		"GetPublicAccessBlock":               {line: "GET /{b}?publicAccessBlock", code: "NoSuchPublicAccessBlockConfiguration"},
		"GetBucketLogging":                   {line: "GET /{b}?logging"},
		"GetBucketNotificationConfiguration": {line: "GET /{b}?notification"},
		"GetBucketAccelerateConfiguration":   {line: "GET /{b}?accelerate"},
		"GetBucketRequestPayment":            {line: "GET /{b}?requestPayment"},
		"GetBucketOwnershipControls":         {line: "GET /{b}?ownershipControls"},

		"CreateBucket":            {needs: writingKey, line: "PUT /{b}-new"},
		"PutBucketVersioning":     {needs: writingKey, line: "PUT /{b}-empty?versioning", body: versioningOn},
		"PutBucketAcl":            {needs: writingKey, line: "PUT /{b}?acl", header: "x-amz-acl: private", idle: true},
		"PutObjectAcl":            {needs: writingKey, line: "PUT /{b}/k?acl", header: "x-amz-acl: private", idle: true},
		"PutObject":               {needs: writingKey, line: "PUT /{b}/k", body: "new"},
		"CopyObject":              {needs: writingKey, line: "PUT /{b}/copy", header: source},
		"DeleteObject":            {needs: writingKey, line: "DELETE /{b}/k"},
		"DeleteObjects":           {needs: writingKey, line: "POST /{b}?delete", body: batch, header: contentMD5(batch)},
		"PutObjectTagging":        {needs: writingKey, line: "PUT /{b}/k?tagging", body: "<Tagging><TagSet><Tag><Key>c</Key><Value>d</Value></Tag></TagSet></Tagging>"},
		"DeleteObjectTagging":     {needs: writingKey, line: "DELETE /{b}/k?tagging"},
		"CreateMultipartUpload":   {needs: writingKey, line: "POST /{b}/other?uploads"},
		"UploadPart":              {needs: writingKey, line: "PUT /{b}/big?uploadId={u}&partNumber=2", body: "more"},
		"UploadPartCopy":          {needs: writingKey, line: "PUT /{b}/big?uploadId={u}&partNumber=2", header: source},
		"AbortMultipartUpload":    {needs: writingKey, line: "DELETE /{b}/big?uploadId={u}"},
		"CompleteMultipartUpload": {needs: writingKey, line: "POST /{b}/big?uploadId={u}", body: completion},

		"PutBucketReplication":    {needs: unlimitedKey, line: "PUT /{b}?replication", body: strings.Replace(everythingTo("east"), "<Prefix/>", "<Prefix>a</Prefix>", 1)},
		"DeleteBucketReplication": {needs: unlimitedKey, line: "DELETE /{b}?replication"},
		"DeleteBucket":            {needs: unlimitedKey, line: "DELETE /{b}-empty"},
	}
}

const (
	versioningOn = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"
	// completion names the part that furnish uploads, by the MD5 of "x".
	completion = "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>9dd4e461268c8034f5c8564e155c67a6</ETag></Part></CompleteMultipartUpload>"
)

// scene is a bucket with something for every operation to act on, beside an empty one.
type scene struct {
	*server
	bucket, upload string
}

func (s *server) furnish(name string) scene {
	s.ok("PUT /"+name, "")
	s.ok("PUT /"+name+"-empty", "")
	s.ok("PUT /"+name+"?versioning", versioningOn)
	s.ok("PUT /"+name+"?replication", everythingTo("east"))
	s.ok("PUT /"+name+"/k", "old", "x-amz-tagging: a=b")
	var started struct {
		ID string `xml:"UploadId"`
	}
	require.NoError(s.t, xml.Unmarshal([]byte(s.ok("POST /"+name+"/big?uploads", "").body), &started))
	s.ok("PUT /"+name+"/big?partNumber=1&uploadId="+started.ID, "x")
	return scene{server: s, bucket: name, upload: started.ID}
}

func (s scene) fill(text string) string {
	return strings.NewReplacer("{b}", s.bucket, "{u}", s.upload).Replace(text)
}

func (s scene) signed(key string, call sample) *http.Request {
	method, target, _ := strings.Cut(s.fill(call.line), " ")
	if call.header == "" {
		return s.request(key, method, target, call.body)
	}
	return s.request(key, method, target, call.body, s.fill(call.header))
}

// state is all that a sample could change.
func (s scene) state() (answers []string) {
	for _, target := range []string{
		"/?prefix={b}", "/{b}?versions", "/{b}?uploads", "/{b}?replication", "/{b}-empty?versioning", "/{b}/k?tagging", "/{b}/big?uploadId={u}",
	} {
		got := s.do("GET "+s.fill(target), "")
		if got.Code != "" {
			got.body = got.Code // the rest has the request's id
		}
		answers = append(answers, got.body)
	}
	return answers
}
