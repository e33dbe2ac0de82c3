package rules

import (
	"encoding/xml"

	"github.com/afterbeat/afterbeat/internal/s3xml"
)

// document is a ReplicationConfiguration. A pointer tells an absent element from an empty one, and
// each Unknown catches the elements that we do not support, so that they can be refused by name.
type document struct {
	XMLName xml.Name        `xml:"ReplicationConfiguration"`
	Xmlns   string          `xml:"xmlns,attr"`
	Role    *string         `xml:"Role"`
	Rules   []rule          `xml:"Rule"`
	Unknown []s3xml.Element `xml:",any"`
}

type rule struct {
	ID            string       `xml:"ID"`
	Priority      *string      `xml:"Priority"`
	Prefix        *string      `xml:"Prefix"`
	Filter        *filter      `xml:"Filter"`
	Status        string       `xml:"Status"`
	DeleteMarkers *toggle      `xml:"DeleteMarkerReplication"`
	Destination   *destination `xml:"Destination"`

	ExistingObjects *toggle         `xml:"ExistingObjectReplication"`
	SourceSelection *sourceCriteria `xml:"SourceSelectionCriteria"`
	Unknown         []s3xml.Element `xml:",any"`
}

type filter struct {
	Prefix  *string         `xml:"Prefix"`
	Tags    []tag           `xml:"Tag"`
	And     *andFilter      `xml:"And"`
	Unknown []s3xml.Element `xml:",any"`
}

type andFilter struct {
	Prefix  *string         `xml:"Prefix"`
	Tags    []tag           `xml:"Tag"`
	Unknown []s3xml.Element `xml:",any"`
}

type tag struct {
	Key     string          `xml:"Key"`
	Value   string          `xml:"Value"`
	Unknown []s3xml.Element `xml:",any"`
}

type destination struct {
	Bucket       string `xml:"Bucket"`
	StorageClass string `xml:"StorageClass,omitempty"`

	Metrics         *toggle         `xml:"Metrics"`
	ReplicationTime *toggle         `xml:"ReplicationTime"`
	Unknown         []s3xml.Element `xml:",any"`
}

type sourceCriteria struct {
	KMSObjects           *toggle         `xml:"SseKmsEncryptedObjects"`
	ReplicaModifications *toggle         `xml:"ReplicaModifications"`
	Unknown              []s3xml.Element `xml:",any"`
}

// toggle is a feature that is Enabled or Disabled.
type toggle struct {
	Status string `xml:"Status"`
}
