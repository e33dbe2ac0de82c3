package s3

import (
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

func slowDown(cause error) error {
	return s3error.New(s3error.SlowDown, "Reduce your request rate: %v.", cause)
}

// readAll returns a checked body of at most limit bytes, if there is memory for it.
func (c *call) readAll(payload gateway.Payload, limit int64) ([]byte, error) {
	size := payload.Size
	if size < 0 {
		size = limit
	}
	if size <= limit { // or else it is refused unread
		if err := c.slot.Hold(size); err != nil {
			return nil, slowDown(err)
		}
	}
	return payload.ReadAll(limit)
}

// decodeXML is s3xml.Decode in the document's turn.
func decodeXML[T any](c *call, data []byte, doc *T) error {
	return c.slot.Parse(c.ctx, len(data), func() error { return s3xml.Decode(data, doc) })
}
