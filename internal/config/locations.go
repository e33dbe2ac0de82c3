package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/placement"
)

// LocationType names a kind of backend.
type LocationType string

// The types of location.
const (
	// TypeS3 is Amazon S3, or a store that speaks its protocol.
	TypeS3    LocationType = "aws_s3"
	TypeAzure LocationType = "azure"
	TypeGCP   LocationType = "gcp"
	// TypeFile is a folder. It cannot be a site.
	TypeFile LocationType = "file"
	// TypeNode is the node of the location's name, wherever gossip finds it. It cannot be a site.
	TypeNode LocationType = "node"
)

const (
	siteTypes = "aws_s3, azure or gcp"
	allTypes  = "aws_s3 (any S3-compatible store), azure, gcp, file or node"
)

// Location is a named backend. Only the details of its type are set.
type Location struct {
	Name string
	Type LocationType
	// SizeLimit is the most bytes of copies that it is given, and 0 for no limit.
	SizeLimit int64
	// Zone is empty if it has none.
	Zone string

	S3    S3Details
	Azure AzureDetails
	GCP   GCPDetails
	File  FileDetails
}

// remote is what the types of location have in common.
type remote struct {
	bucket string
	match  bool
	// server is the same for the usual spellings of one endpoint.
	server string
	// place is for people.
	place string
}

func (l Location) remote() remote {
	switch l.Type {
	case TypeS3:
		d := l.S3
		return remote{d.Bucket, d.BucketMatch, server(d.Endpoint), "bucket " + d.Bucket + " at " + cmp.Or(d.Endpoint, "AWS in "+d.Region)}
	case TypeAzure:
		d := l.Azure
		return remote{d.Container, d.BucketMatch, server(d.Endpoint) + "/" + d.Account, "container " + d.Container + " at " + d.Endpoint}
	case TypeGCP:
		d := l.GCP
		return remote{d.Bucket, d.BucketMatch, server(cmp.Or(d.Endpoint, googleEndpoint)), "bucket " + d.Bucket + " at " + cmp.Or(d.Endpoint, "Google Cloud Storage")}
	case TypeNode:
		return remote{place: "the node of that name, found by gossip"}
	default:
		return remote{place: "folder " + strings.Join(l.File.Mountpaths(), ", ")}
	}
}

// Bucket returns the name of the remote bucket or container, if there is one.
func (l Location) Bucket() string { return l.remote().bucket }

// BucketMatch reports whether a replica's key is KEY, and not BUCKET/KEY.
func (l Location) BucketMatch() bool { return l.remote().match }

// Place says, for people, where the location is.
func (l Location) Place() string { return l.remote().place }

// CanBeHome reports whether a bucket can live there, which needs bytes that can be read at once.
func (l Location) CanBeHome() bool {
	return l.S3.StorageClass != "GLACIER" && l.S3.StorageClass != "DEEP_ARCHIVE"
}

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
	switch strings.ToLower(location.Name) {
	case placement.LocalLocation:
		r.failf(f.line, "%s has the name of the built-in one in the data folder; rename it", f.key)
	case placement.DefaultPool:
		r.failf(f.line, "%s has the name of a pool; rename it, and name it under pools as default: {locations: [NAME]}", f.key)
	}
	// The name goes into that of a file, and the metadata joins a blob's locations with commas.
	if strings.ContainsAny(location.Name, "/,") {
		r.failf(f.line, "%s has a slash or a comma in its name; rename it", f.key)
	}
	m, ok := r.mapping(f)
	if !ok {
		return location
	}
	r.check(&m, shape{
		keys:        []string{"type", "details", "sizeLimitGB", "zone"},
		unsupported: []string{"isTransient", "isCold", "objectId", "legacyAwsBehavior"},
	})
	limit := m.get("sizeLimitGB")
	// A faulty limit counts as one, lest a spread pool report it as missing too.
	if location.SizeLimit, ok = scalar(r, limit, ParseSizeLimit); limit.given() && !ok {
		location.SizeLimit = 1
	}
	if location.Type = r.locationType(r.require(m, "type", "add one of "+allTypes)); location.Type == "" {
		return location
	}
	location.Zone, _ = scalar(r, m.get("zone"), parseZone)
	if location.Type == TypeNode {
		r.nodeLocation(location.Name, m)
		return location
	}
	f = r.require(m, "details", "add them, to say where it is")
	details, ok := r.mapping(f)
	if !ok || !f.given() {
		return location
	}
	switch location.Type {
	case TypeS3:
		location.S3 = r.s3Details(details)
	case TypeAzure:
		location.Azure = r.azureDetails(details)
	case TypeGCP:
		location.GCP = r.gcpDetails(details)
	default:
		location.File = r.fileDetails(details)
	}
	if limit.given() && !location.CanBeHome() {
		r.failf(limit.line, "sizeLimitGB limits the buckets that live on a location, and none can in an archive storageClass; remove it")
	}
	return location
}

// locationType returns the empty type unless the field names a supported one.
func (r *reader) locationType(f field) LocationType {
	text, ok := scalar(r, f, parseText)
	if !ok {
		return ""
	}
	switch kind := LocationType(strings.ToLower(text)); {
	case slices.Contains([]LocationType{TypeS3, TypeAzure, TypeGCP, TypeFile, TypeNode}, kind):
		return kind
	case slices.Contains([]LocationType{"mem", "scality"}, kind):
		r.failf(f.line, "type %s is not supported; use %s", f.written(), allTypes)
	default:
		r.failf(f.line, "unknown type %s; use %s", f.written(), allTypes)
	}
	return ""
}
