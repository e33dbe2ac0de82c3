package backend

import (
	"net/http"

	"github.com/afterbeat/afterbeat/schemas"
)

// ClassOfStatus says whether a rejection will pass by itself. explained means that the store's own
// error came with it.
func ClassOfStatus(status int, explained bool) schemas.Class {
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return schemas.Unavailable
	case http.StatusNotImplemented, http.StatusMovedPermanently, http.StatusPermanentRedirect,
		http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, http.StatusMethodNotAllowed,
		http.StatusProxyAuthRequired, http.StatusLengthRequired, http.StatusRequestEntityTooLarge, http.StatusRequestURITooLong,
		http.StatusUnsupportedMediaType, http.StatusExpectationFailed, http.StatusRequestHeaderFieldsTooLarge:
		// These judge the request, whether the store sent them or a proxy before it.
		return schemas.Refused
	}
	// Any other 4xx counts only from the store itself: a proxy that has lost its backend answers 404.
	if status/100 == 4 && explained {
		return schemas.Refused
	}
	return schemas.Unavailable
}
