package s3

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// rejection is a reply that is not a success.
type rejection struct {
	status int
	header http.Header
	// document is zero if the reply had no S3 error body: it answers a HEAD, or comes from a proxy.
	document errorDocument
}

type errorDocument struct {
	Code         string
	Message      string
	Region       string
	ResourceType string
}

func (r *rejection) Error() string { return fmt.Sprintf("HTTP %d %s", r.status, r.document.Code) }

// isDeleteMarker reports whether the request failed because it met a delete marker.
func (r *rejection) isDeleteMarker() bool {
	return r.header.Get("X-Amz-Delete-Marker") == "true" || r.document.ResourceType == "DeleteMarker"
}

// hasCode reports whether the site answered with one of these S3 error codes.
func hasCode(err error, codes ...string) bool {
	rejected, ok := errors.AsType[*rejection](err)
	return ok && slices.Contains(codes, rejected.document.Code)
}

// notS3 is a reply that claims success without being what S3 would send.
type notS3 struct{ lacks string }

func (n *notS3) Error() string {
	return "the reply has no " + n.lacks + ": it was cut short, or something other than S3 answers at the endpoint"
}

// inspect returns nil for a success. The status alone does not say: S3 may report an error in the
// body of a 200, and a proxy's maintenance page would decode as an empty listing.
func inspect(method string, response *http.Response, body []byte) error {
	root := rootElement(body)
	if root == "Error" || response.StatusCode/100 != 2 {
		rejected := &rejection{status: response.StatusCode, header: response.Header}
		if root == "Error" && xml.Unmarshal(body, &rejected.document) != nil {
			rejected.document = errorDocument{}
		}
		return rejected
	}
	if method != http.MethodGet && method != http.MethodPost && len(bytes.TrimSpace(body)) == 0 {
		return nil
	}
	if !strings.HasSuffix(root, "Result") && !strings.HasSuffix(root, "Response") {
		return &notS3{lacks: "S3 result"}
	}
	return nil
}

// rootElement returns the name of an XML document's root, or nothing if body is no such document.
func rootElement(body []byte) string {
	if len(body) == 0 {
		return ""
	}
	decoder := xml.NewDecoder(bytes.NewReader(body))
	for {
		token, err := decoder.RawToken()
		if err != nil {
			return ""
		}
		if start, ok := token.(xml.StartElement); ok {
			return start.Name.Local
		}
	}
}
