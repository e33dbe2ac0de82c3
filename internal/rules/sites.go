package rules

import (
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
	"github.com/afterbeat/afterbeat/internal/usertext"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Site is a site that a rule may name.
type Site struct {
	Name string
	Type string
	// Bucket is the bucket that it writes to.
	Bucket string
	// Account owns the bucket, where names of buckets are not global.
	Account string
	// BucketMatch means that it keeps keys as they are, and so can serve only one source bucket.
	BucketMatch bool
	Default     bool
}

// resolve returns the sites that a destination means. StorageClass names them. If it is absent or
// a real storage class, the site is the one whose bucket the ARN names, or else the default.
func (d *destination) resolve(sites []Site) ([]metadata.Destination, error) {
	class := string(d.StorageClass)
	switch {
	case d.Bucket == "":
		return nil, s3xml.Malformed("The Destination needs a Bucket, such as arn:aws:s3:::backup.")
	case len(sites) == 0:
		return nil, s3error.New(s3error.InvalidRequest, "No site is configured: add one under replicationEndpoints in the server's config file.")
	case class == "" || schemas.IsStorageClass(strings.ToUpper(class)):
		site, err := siteOfARN(string(d.Bucket), sites)
		return []metadata.Destination{site.Destination()}, err
	}
	var destinations []metadata.Destination
	for name := range strings.SplitSeq(class, ",") {
		name = usertext.Bare(name)
		if strings.HasSuffix(name, ":preferred_read") {
			return nil, notSupported("preferred_read")
		}
		// The config keeps sites' names apart by more than letter case.
		at := slices.IndexFunc(sites, func(site Site) bool { return strings.EqualFold(site.Name, name) })
		if at < 0 {
			return nil, s3xml.Malformed("The StorageClass names the unknown site %.128q (have: %s).", name, names(sites))
		}
		if destination := sites[at].Destination(); !slices.Contains(destinations, destination) {
			destinations = append(destinations, destination)
		}
	}
	return destinations, nil
}

func bucketOfARN(arn string) (string, error) {
	fields := strings.Split(strings.TrimSuffix(arn, "/"), ":")
	if len(fields) != 6 || !strings.EqualFold(fields[0], "arn") || !strings.EqualFold(fields[2], "s3") || fields[5] == "" {
		return "", s3error.New(s3error.InvalidArgument, "The destination Bucket %.128q is not an ARN such as arn:aws:s3:::backup.", arn)
	}
	// It would name no site's bucket, and so mean the default site.
	if strings.ContainsAny(fields[5], "/* \t\n") {
		return "", s3error.New(s3error.InvalidArgument, "The ARN must end in a bucket, and %.128q is not the name of one.", fields[5])
	}
	return fields[5], nil
}

func peerBucket(arn string) (string, error) {
	bucket, err := bucketOfARN(arn)
	if err == nil && !schemas.IsPeerBucket(bucket) {
		err = s3error.New(s3error.InvalidArgument, "For a peer the ARN names its bucket, and %.128q is not the name of one.", bucket)
	}
	return bucket, err
}

func siteOfARN(arn string, sites []Site) (Site, error) {
	bucket, err := bucketOfARN(arn)
	if err != nil {
		return Site{}, err
	}
	candidates := slices.DeleteFunc(slices.Clone(sites), func(site Site) bool { return site.Bucket != bucket })
	if len(candidates) == 0 {
		candidates = slices.DeleteFunc(slices.Clone(sites), func(site Site) bool { return !strings.EqualFold(site.Bucket, bucket) })
	}
	switch len(candidates) {
	case 0:
		return sites[max(0, slices.IndexFunc(sites, func(site Site) bool { return site.Default }))], nil
	case 1:
		return candidates[0], nil
	default:
		return Site{}, s3error.New(s3error.InvalidRequest, "The sites %s all have a bucket %q: name one in StorageClass.", names(candidates), bucket)
	}
}

// Destination returns the site as a stored rule names it.
func (s Site) Destination() metadata.Destination {
	return metadata.Destination{Site: s.Name, StorageType: s.Type}
}

func names(sites []Site) string {
	all := make([]string, len(sites))
	for i, site := range sites {
		all[i] = site.Name
	}
	return strings.Join(all, ", ")
}
