package s3

import (
	"net/http"

	"github.com/afterbeat/afterbeat/internal/gateway"
)

func putObject(c *call) (err error) {
	request := gateway.PutRequest{Bucket: c.bucket, Key: c.key, Conditions: c.conditions()}
	if request.Attributes, err = c.attributes(); err != nil {
		return err
	}
	if request.Payload, err = c.payload(); err != nil {
		return err
	}
	object, err := c.gateway.Put(c.ctx, request)
	if err != nil {
		return err
	}
	c.set("ETag", quote(object.ETag))
	c.setNewVersion(object)
	c.setSum(objectSum(object))
	return c.reply(http.StatusOK)
}

func putPart(c *call) error {
	number, err := c.partNumber()
	if err != nil {
		return err
	}
	payload, err := c.payload()
	if err != nil {
		return err
	}
	part, err := c.gateway.PutPart(c.ctx, c.uploadRef(), number, payload)
	if err != nil {
		return err
	}
	c.set("ETag", quote(part.ETag))
	c.setSum(partSum(part.Algorithm, part.Checksum))
	return c.reply(http.StatusOK)
}
