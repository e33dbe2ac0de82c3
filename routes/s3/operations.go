package s3

import (
	"net/http"
	"slices"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// operation is one S3 operation, with all that a request for it may carry.
type operation struct {
	name   string
	effect effect
	method string
	// selector is the query parameter that picks the operation, and copies is whether
	// x-amz-copy-source does. Without either it is the method's default.
	selector string
	copies   bool

	query []string
	// headers has canonical names. metaPrefix stands for all user metadata.
	headers []string
	serve   func(*call) error
}

// operations lists what each kind of address offers. The first that matches serves a request.
type operations struct {
	service, bucket, object []operation
}

func newOperations() operations {
	const get, head, put, post, del = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete
	var (
		version = []string{"versionId"}
		listing = []string{"prefix", "delimiter", "encoding-type"}
		reading = []string{
			"versionId", "partNumber", "response-cache-control", "response-content-disposition", "response-content-encoding",
			"response-content-language", "response-content-type", "response-expires",
		}

		summed      = checksumHeaders()
		listed      = []string{headerOptionalAttributes}
		checked     = []string{headerChecksumMode}
		granting    = slices.Concat(summed, []string{headerACL})
		conditional = []string{"If-Match", "If-None-Match"}
		describing  = slices.Concat(echoedHeaders(), []string{metaPrefix, headerTagging, headerACL, headerStorageClass})
		// A client that copies in parts may begin the upload with these, and with the source's metadata.
		directives = []string{headerMetadataDirective, headerTaggingDirective}
		copying    = []string{
			headerCopySource, copySourcePrefix + "If-Match", copySourcePrefix + "If-None-Match",
			copySourcePrefix + "If-Modified-Since", copySourcePrefix + "If-Unmodified-Since",
		}
	)
	with := func(names []string, more ...string) []string { return slices.Concat(names, more) }
	return operations{
		service: []operation{
			{name: "ListBuckets", effect: reads, method: get, query: []string{"prefix", "max-buckets", "continuation-token", "bucket-region"}, serve: listBuckets},
		},
		bucket: append(probes(), []operation{
			{name: "ListObjectsV2", effect: reads, method: get, selector: "list-type", query: with(listing, "max-keys", "continuation-token", "start-after", "fetch-owner"), headers: listed, serve: listObjectsV2},
			{name: "ListObjectVersions", effect: reads, method: get, selector: "versions", query: with(listing, "max-keys", "key-marker", "version-id-marker"), headers: listed, serve: listVersions},
			{name: "ListMultipartUploads", effect: reads, method: get, selector: "uploads", query: with(listing, "max-uploads", "key-marker", "upload-id-marker"), serve: listUploads},
			{name: "GetBucketLocation", effect: reads, method: get, selector: "location", serve: getLocation},
			{name: "GetBucketVersioning", effect: reads, method: get, selector: "versioning", serve: getVersioning},
			{name: "GetBucketReplication", effect: reads, method: get, selector: "replication", serve: getReplication},
			{name: "GetBucketAcl", effect: reads, method: get, selector: "acl", serve: getACL},
			{name: "ListObjects", effect: reads, method: get, query: with(listing, "max-keys", "marker"), headers: listed, serve: listObjects},
			{name: "HeadBucket", effect: reads, method: head, serve: headBucket},
			{name: "PutBucketVersioning", effect: writes, method: put, selector: "versioning", headers: summed, serve: putVersioning},
			{name: "PutBucketReplication", effect: governs, method: put, selector: "replication", headers: summed, serve: putReplication},
			{name: "PutBucketAcl", effect: writes, method: put, selector: "acl", headers: granting, serve: putACL},
			{name: "CreateBucket", effect: writes, method: put, headers: with(granting, headerObjectLock, headerOwnership, headerNamespace), serve: createBucket},
			{name: "DeleteObjects", effect: writes, method: post, selector: "delete", headers: with(summed, headerBypassRetention), serve: deleteObjects},
			{name: "DeleteBucketReplication", effect: governs, method: del, selector: "replication", serve: deleteReplication},
			{name: "DeleteBucket", effect: governs, method: del, serve: deleteBucket},
		}...),
		object: []operation{
			{name: "ListParts", effect: reads, method: get, selector: "uploadId", query: []string{"max-parts", "part-number-marker"}, serve: listParts},
			{name: "GetObjectTagging", effect: reads, method: get, selector: "tagging", query: version, serve: getTags},
			{name: "GetObjectAcl", effect: reads, method: get, selector: "acl", query: version, serve: getACL},
			{name: "GetObjectAttributes", effect: reads, method: get, selector: "attributes", query: version, headers: []string{headerObjectAttributes, headerMaxParts, headerPartMarker}, serve: getObjectAttributes},
			{name: "GetObject", effect: reads, method: get, query: reading, headers: checked, serve: getObject},
			{name: "HeadObject", effect: reads, method: head, query: reading, headers: checked, serve: getObject},
			{name: "UploadPartCopy", effect: writes, method: put, selector: "uploadId", copies: true, query: []string{"partNumber"}, headers: with(copying, headerCopyRange), serve: copyPart},
			{name: "UploadPart", effect: writes, method: put, selector: "uploadId", query: []string{"partNumber"}, headers: summed, serve: putPart},
			{name: "PutObjectTagging", effect: writes, method: put, selector: "tagging", query: version, headers: summed, serve: putTags},
			{name: "PutObjectAcl", effect: writes, method: put, selector: "acl", query: version, headers: granting, serve: putACL},
			{name: "CopyObject", effect: writes, method: put, copies: true, headers: slices.Concat(copying, describing, conditional, directives, []string{headerAlgorithm}), serve: copyObject},
			{name: "PutObject", effect: writes, method: put, headers: slices.Concat(summed, describing, conditional), serve: putObject},
			{name: "CreateMultipartUpload", effect: writes, method: post, selector: "uploads", headers: slices.Concat(describing, directives, []string{headerAlgorithm, headerChecksumType}), serve: createUpload},
			{name: "CompleteMultipartUpload", effect: writes, method: post, selector: "uploadId", headers: slices.Concat(summed, conditional, []string{headerChecksumType, headerObjectSize}), serve: completeUpload},
			{name: "AbortMultipartUpload", effect: writes, method: del, selector: "uploadId", serve: abortUpload},
			{name: "DeleteObjectTagging", effect: writes, method: del, selector: "tagging", query: version, serve: deleteTags},
			{name: "DeleteObject", effect: writes, method: del, query: version, headers: []string{"If-Match", headerBypassRetention}, serve: deleteObject},
		},
	}
}

// find returns the operation that a call asks for. An unknown subresource gets the method's
// default, which does not admit it.
func (o *operations) find(c *call) (*operation, error) {
	offered := o.object
	if c.bucket == "" {
		offered = o.service
	} else if c.key == "" {
		offered = o.bucket
	}
	_, copies := c.request.Header[headerCopySource]
	for i := range offered {
		op := &offered[i]
		if op.method == c.request.Method && (copies || !op.copies) && (op.selector == "" || c.verified.Query.Has(op.selector)) {
			return op, nil
		}
	}
	if c.request.Method != http.MethodPost || c.bucket == "" {
		return nil, s3error.New(s3error.MethodNotAllowed, "The method %.32q is not allowed on this resource.", c.request.Method)
	}
	if err := (&operation{name: "POST"}).admit(c); err != nil {
		return nil, err
	}
	return nil, notImplemented("Upload by an HTML form (POST)")
}
