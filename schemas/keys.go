package schemas

import "time"

// CodeNoSuchAccessKey is the code of a call that names an access key which does not exist.
const CodeNoSuchAccessKey = "NoSuchAccessKey"

// KeySpec is what an operator chooses about an access key.
type KeySpec struct {
	// Name is a label. Keys may share one, as they do while one replaces another.
	Name string `json:"name"`
	// Service means the backbeat routes, and not S3. Such a key takes no limit.
	Service  bool `json:"service"`
	ReadOnly bool `json:"readOnly"`
	// Buckets is absent for all buckets.
	Buckets []string `json:"buckets,omitzero"`
}

// Key is an access key without its secret.
type Key struct {
	AccessKey string `json:"accessKey"`
	KeySpec
	// BuiltIn marks a key from the settings or the data folder, which has no time of creation.
	BuiltIn bool      `json:"builtIn"`
	Created time.Time `json:"created,omitzero"`
}

// CreatedKey is the only answer that holds a key's secret.
type CreatedKey struct {
	Key
	SecretKey string `json:"secretKey"`
}

// String leaves the secret out, so that printing a CreatedKey is safe.
func (k CreatedKey) String() string { return k.AccessKey }

// KeyPage is a page of access keys. NextMarker is empty on the last.
type KeyPage struct {
	Keys       []Key  `json:"keys"`
	NextMarker string `json:"nextMarker,omitempty"`
}
