package auth

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"net/http"
	"net/mail"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

const (
	schemeV2         = "AWS "
	queryAccessKeyV2 = "AWSAccessKeyId"
	queryExpiresV2   = "Expires"
	querySignatureV2 = "Signature"
)

// claimV2 is what a request says about its Signature Version 2, before any of it is believed.
type claimV2 struct {
	accessKey string
	signature string
	// date is the line of the string to sign that dates it.
	date string
}

// VerifyS3 is Verify for the S3 API, which also takes Signature Version 2: boto3, the AWS CLI and s3cmd
// presign with it by default. No other route does, as it covers neither x-scal-* headers nor their queries.
// hostBucket is the bucket that the request's host names, or empty if its path does.
func (v *Verifier) VerifyS3(r *http.Request, hostBucket string) (*Verified, error) {
	inHeader := strings.HasPrefix(r.Header.Get("Authorization"), schemeV2)
	if !inHeader && !strings.Contains(r.URL.RawQuery, queryAccessKeyV2) {
		return v.Verify(r)
	}
	query, err := parseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, err
	}
	inQuery := query.Has(queryAccessKeyV2)
	switch authorizations := len(r.Header["Authorization"]); {
	case !inHeader && !inQuery:
		return v.Verify(r)
	case authorizations > 1, inQuery && authorizations > 0, query.Has(querySignature):
		return nil, errSignedTwice()
	default:
		return v.verifyV2(r, query, hostBucket)
	}
}

func (v *Verifier) verifyV2(r *http.Request, query url.Values, hostBucket string) (*Verified, error) {
	amz, err := amzHeadersV2(r.Header, query)
	if err != nil {
		return nil, err
	}
	if amz["x-amz-security-token"] != "" {
		return nil, errSessionToken()
	}
	var c claimV2
	if query.Has(queryAccessKeyV2) {
		c, err = takePresignedClaimV2(query, v.now())
	} else {
		c, err = headerClaimV2(r.Header, amz, v.now())
	}
	if err != nil {
		return nil, err
	}
	subresources, err := subresourcesV2(query)
	if err != nil {
		return nil, err
	}
	key, err := v.lookup(r.Context(), c.accessKey)
	if err != nil {
		return nil, err
	}
	if !c.signsAny(key.SecretKey, preambleV2(r, c.date, amz), pathsV2(r.URL, hostBucket), subresources) {
		return nil, s3error.New(s3error.SignatureDoesNotMatch, "The signature does not match the request: check the secret key, and that "+
			"Content-Type and Content-MD5 are sent exactly if they were signed, as Signature Version 2 demands.")
	}

	payload := cmp.Or(amz["x-amz-content-sha256"], UnsignedPayload)
	if payload == signedChunks || payload == signedChunksAndTrailer {
		return nil, s3error.New(s3error.InvalidRequest, "Signed chunks need a request that is signed with %s.", algorithm)
	}
	verified := &Verified{Key: key, Query: query}
	if err := verified.openBody(r, payload, nil, digest{}); err != nil {
		return nil, err
	}
	return verified, nil
}

// takePresignedClaimV2 reads the claim of a URL that has not expired, and removes its parameters from the query.
func takePresignedClaimV2(query url.Values, now time.Time) (claimV2, error) {
	c := claimV2{accessKey: query.Get(queryAccessKeyV2), signature: query.Get(querySignatureV2), date: query.Get(queryExpiresV2)}
	for _, name := range [...]string{queryAccessKeyV2, queryExpiresV2, querySignatureV2} {
		if len(query[name]) != 1 {
			return c, s3error.New(s3error.AccessDenied, "A presigned URL needs the parameter %s exactly once.", name)
		}
		query.Del(name)
	}
	// boto3 repeats these two in the URL. It is the headers that are signed and acted on.
	query.Del("content-type")
	query.Del("content-md5")

	expires, err := strconv.ParseUint(c.date, 10, 63)
	if err != nil {
		return c, s3error.New(s3error.AccessDenied, "%s must be a number of seconds since 1970.", queryExpiresV2)
	}
	if now.Unix() > int64(expires) {
		return c, errExpired(time.Unix(int64(expires), 0), now)
	}
	return c, nil
}

// headerClaimV2 reads the claim of an Authorization header that was made about now.
func headerClaimV2(header http.Header, amz map[string]string, now time.Time) (claimV2, error) {
	credential := strings.TrimPrefix(header.Get("Authorization"), schemeV2)
	colon := strings.LastIndexByte(credential, ':')
	if colon <= 0 {
		return claimV2{}, s3error.New(s3error.InvalidArgument, "The Authorization header must be AWS ACCESS_KEY:SIGNATURE.")
	}
	c := claimV2{accessKey: credential[:colon], signature: credential[colon+1:]}
	date, amongHeaders := amz["x-amz-date"]
	if !amongHeaders {
		date = header.Get("Date")
		c.date = date
	}
	signed, err := mail.ParseDate(date)
	if err != nil || signed.Unix() < 0 {
		return c, s3error.New(s3error.AccessDenied, "A signed request needs a valid x-amz-date or Date header, of the form %q.", http.TimeFormat)
	}
	return c, checkTime(&claim{time: signed, stamp: signed.UTC().Format(stampLayout)}, now)
}

// signsAny reports whether the signature is that of the request, under one of the spellings of its path.
func (c claimV2) signsAny(secret, preamble string, paths []string, subresources string) bool {
	for _, path := range paths {
		mac := hmac.New(sha1.New, []byte(secret))
		mac.Write([]byte(preamble + path + subresources))
		if hmac.Equal(base64.StdEncoding.AppendEncode(nil, mac.Sum(nil)), []byte(c.signature)) {
			return true
		}
	}
	return false
}
