package main

import (
	"strings"
	"unicode/utf8"
)

// parseObject splits s3://BUCKET[/KEY]. It is no URL: the key is all that follows the first slash,
// with nothing decoded or cleaned, as in the AWS CLI.
func parseObject(text string) (bucket, key string, err error) {
	const scheme = "s3://"
	if len(text) < len(scheme) || !strings.EqualFold(text[:len(scheme)], scheme) {
		return "", "", usagef("%.128q does not start with s3://; write s3://BUCKET/KEY", text)
	}
	if !utf8.ValidString(text) {
		return "", "", usagef("%.128q is not UTF-8, as every key is", text)
	}
	if bucket, key, _ = strings.Cut(text[len(scheme):], "/"); bucket == "" {
		return "", "", usagef("%.128q names no bucket; write s3://BUCKET/KEY", text)
	}
	return bucket, key, nil
}
