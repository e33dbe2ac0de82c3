package rules

import (
	"encoding/xml"

	"github.com/afterbeat/afterbeat/internal/s3xml"
)

// document is a ReplicationConfiguration. A pointer tells an absent element from an empty one. The
// fields of type Element are features that we lack, and refuse by name.
type document struct {
	XMLName xml.Name    `xml:"ReplicationConfiguration"`
	Xmlns   string      `xml:"xmlns,attr"`
	Role    *s3xml.Word `xml:"Role"`
	Rules   []rule      `xml:"Rule"`
}

type rule struct {
	ID            s3xml.Word     `xml:"ID"`
	Priority      *s3xml.Word    `xml:"Priority"`
	Prefix        *s3xml.Pattern `xml:"Prefix"`
	Filter        *filter        `xml:"Filter"`
	Status        s3xml.Word     `xml:"Status"`
	DeleteMarkers *toggle        `xml:"DeleteMarkerReplication"`
	Destination   *destination   `xml:"Destination"`

	ExistingObjects *toggle         `xml:"ExistingObjectReplication"`
	SourceSelection *sourceCriteria `xml:"SourceSelectionCriteria"`
	// VersionDeletes is MinIO's.
	VersionDeletes *toggle `xml:"DeleteReplication"`

	line int
}

// UnmarshalXML notes where the rule starts.
func (r *rule) UnmarshalXML(decoder *xml.Decoder, start xml.StartElement) error {
	type plain rule
	r.line, _ = decoder.InputPos()
	return decoder.DecodeElement((*plain)(r), &start)
}

type filter struct {
	Prefix *s3xml.Pattern `xml:"Prefix"`
	Tags   []tag          `xml:"Tag"`
	And    *andFilter     `xml:"And"`
}

type andFilter struct {
	Prefix *s3xml.Pattern `xml:"Prefix"`
	Tags   []tag          `xml:"Tag"`
}

type tag struct {
	Key   s3xml.Pattern `xml:"Key"`
	Value s3xml.Pattern `xml:"Value"`
}

type destination struct {
	Bucket       s3xml.Word `xml:"Bucket"`
	StorageClass s3xml.Word `xml:"StorageClass,omitempty"`

	Metrics         *timedToggle   `xml:"Metrics"`
	ReplicationTime *timedToggle   `xml:"ReplicationTime"`
	Account         *s3xml.Element `xml:"Account"`
	Translation     *s3xml.Element `xml:"AccessControlTranslation"`
	Encryption      *s3xml.Element `xml:"EncryptionConfiguration"`
}

type sourceCriteria struct {
	KMSObjects           *toggle `xml:"SseKmsEncryptedObjects"`
	ReplicaModifications *toggle `xml:"ReplicaModifications"`
}

// toggle is a feature that is Enabled or Disabled.
type toggle struct {
	Status s3xml.Word `xml:"Status"`
}

// timedToggle has a time that clients send even when it is Disabled.
type timedToggle struct {
	toggle
	Time           *minutes `xml:"Time"`
	EventThreshold *minutes `xml:"EventThreshold"`
}

type minutes struct {
	Minutes s3xml.Word `xml:"Minutes"`
}
