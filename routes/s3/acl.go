package s3

import (
	"encoding/xml"
	"net/http"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// One account owns everything and has full control. Its id has the form of AWS's canonical ids.
const (
	ownerID     = "6166746572626561740000000000000000000000000000000000000000000000"
	ownerName   = "afterbeat"
	fullControl = "FULL_CONTROL"
)

type account struct {
	ID          string
	DisplayName string
}

func owner() *account { return &account{ID: ownerID, DisplayName: ownerName} }

type accessControlPolicy struct {
	XMLName xml.Name `xml:"AccessControlPolicy"`
	Owner   *account
	Grants  []grant `xml:"AccessControlList>Grant"`
}

type grant struct {
	Grantee    grantee
	Permission string
}

type grantee struct {
	// Package xml would invent a prefix for the namespace, and clients look for "xsi".
	Namespace string `xml:"xmlns:xsi,attr"`
	Type      string `xml:"xsi:type,attr"`
	account
	// Only a request has these, for a grant to others.
	URI          string `xml:",omitempty"`
	EmailAddress string `xml:",omitempty"`
}

// checkExists refuses a call whose bucket or version is not there.
func (c *call) checkExists() (err error) {
	if c.key == "" {
		_, err = c.gateway.Bucket(c.ctx, c.bucket)
	} else {
		_, err = c.head()
	}
	return err
}

func getACL(c *call) error {
	if err := c.checkExists(); err != nil {
		return err
	}
	to := grantee{Namespace: "http://www.w3.org/2001/XMLSchema-instance", Type: "CanonicalUser", account: *owner()}
	return replyXML(c, "AccessControlPolicy", accessControlPolicy{Owner: owner(), Grants: []grant{{Grantee: to, Permission: fullControl}}})
}

// putACL accepts only the ACL that everything has, which tools write back after a copy.
func putACL(c *call) error {
	if err := c.checkExists(); err != nil {
		return err
	}
	data, err := c.document(maxSettingsDocument)
	if err != nil {
		return err
	}
	if canned := c.header(headerACL) != ""; canned == (len(data) > 0) {
		return s3error.New(s3error.InvalidRequest, "The request needs either x-amz-acl or an AccessControlPolicy.")
	}
	if len(data) > 0 {
		var doc accessControlPolicy
		if err := decodeXML(c, data, &doc); err != nil {
			return err
		}
		if doc.Owner != nil && doc.Owner.ID != ownerID || len(doc.Grants) != 1 || doc.Grants[0].Grantee.ID != ownerID || doc.Grants[0].Permission != fullControl {
			return notImplemented("An ACL other than the owner's full control")
		}
	}
	return c.reply(http.StatusOK)
}
