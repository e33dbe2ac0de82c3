package schemas

import _ "embed" // for the OpenAPI file

//go:embed admin.openapi.json
var adminOpenAPI string

// AdminOpenAPI returns the OpenAPI description of the admin listener, as JSON.
func AdminOpenAPI() string { return adminOpenAPI }
