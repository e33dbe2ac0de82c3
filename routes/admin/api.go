package admin

import (
	"encoding/json"
	"net/http"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/schemas"
)

func openAPI(r *http.Request) (json.RawMessage, error) {
	_, err := readQuery(r)
	return json.RawMessage(schemas.AdminOpenAPI()), err
}

func (h handler) overview(r *http.Request) (schemas.Overview, error) {
	if _, err := readQuery(r); err != nil {
		return schemas.Overview{}, err
	}
	return h.wholeOverview(r.Context())
}

func (h handler) explain(r *http.Request) (schemas.Explanation, error) {
	query, err := readQuery(r, paramBucket, paramKey, paramVersion, paramMarker)
	if err != nil {
		return schemas.Explanation{}, err
	}
	ref := gateway.Ref{Bucket: query.Get(paramBucket), Key: query.Get(paramKey), VersionID: query.Get(paramVersion)}
	if ref.Bucket == "" || ref.Key == "" {
		return schemas.Explanation{}, badRequest("the parameters %s and %s are required", paramBucket, paramKey)
	}
	return h.Objects.Explain(r.Context(), ref, query.Get(paramMarker))
}
