package admin_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
)

const jsonType = "application/json"

// spec is what the tests read of the OpenAPI file.
type spec struct {
	Paths      map[string]map[string]operation
	Components struct {
		Schemas    map[string]*schema
		Parameters map[string]parameter
		Responses  map[string]message
	}
}

type operation struct {
	// Security is empty and not nil where no token is needed.
	Security    []struct{}
	Parameters  []parameter
	RequestBody message
	Responses   map[string]message
}

type parameter struct {
	Ref      string `json:"$ref"`
	Name, In string
}

type message struct {
	Ref     string `json:"$ref"`
	Content map[string]struct{ Schema *schema }
}

type schema struct {
	Ref                  string `json:"$ref"`
	Type                 json.RawMessage
	Format               string
	Required             []string
	Properties           map[string]*schema
	Items, PropertyNames *schema
	AdditionalProperties json.RawMessage
}

func readSpec(t *testing.T) (s spec) {
	require.NoError(t, json.Unmarshal([]byte(schemas.AdminOpenAPI()), &s))
	return s
}

// operations returns them by "METHOD PATH".
func (s spec) operations() map[string]operation {
	operations := map[string]operation{}
	for template, methods := range s.Paths {
		for method, op := range methods {
			operations[strings.ToUpper(method)+" "+template] = op
		}
	}
	return operations
}

func (s spec) parameters(op operation, in string) (names []string) {
	for _, p := range op.Parameters {
		if p.Ref != "" {
			p = s.Components.Parameters[path.Base(p.Ref)]
		}
		if p.In == in {
			names = append(names, p.Name)
		}
	}
	return names
}

var pathVariable = regexp.MustCompile(`\{(\w+)\}`)

// caller calls a server with the token, and holds each request and answer to the OpenAPI file.
type caller struct {
	t        *testing.T
	server   *servertest.Server
	spec     spec
	compiler *jsonschema.Compiler
	patterns map[string]*regexp.Regexp
	// unseen has the operations that have not answered 200.
	unseen map[string]operation
}

const specURL = "urn:afterbeat:admin"

func newCaller(t *testing.T, server *servertest.Server) *caller {
	c := &caller{t: t, server: server, spec: readSpec(t), compiler: jsonschema.NewCompiler(), patterns: map[string]*regexp.Regexp{}}
	document, err := jsonschema.UnmarshalJSON(strings.NewReader(schemas.AdminOpenAPI()))
	require.NoError(t, err)
	c.compiler.AssertFormat()
	require.NoError(t, c.compiler.AddResource(specURL, document))
	c.unseen = c.spec.operations()
	for name := range c.unseen {
		c.patterns[name] = regexp.MustCompile("^" + pathVariable.ReplaceAllString(strings.Replace(name, "{key}", ".+", 1), "[^/]+") + "$")
	}
	return c
}

func (c *caller) call(request, body string, wantStatus int) string {
	c.t.Helper()
	status, answer := send(c.t, c.server.Addresses.AdminURL(), request, "Bearer "+c.server.Credentials.AdminToken.Reveal(), body)
	require.Equal(c.t, wantStatus, status, "%s: %s", request, answer)

	route, _, _ := strings.Cut(request, "?")
	names := slices.DeleteFunc(slices.Collect(maps.Keys(c.patterns)), func(name string) bool { return !c.patterns[name].MatchString(route) })
	require.Len(c.t, names, 1, request)
	op := c.spec.operations()[names[0]]
	response, listed := op.Responses[strconv.Itoa(status)]
	if !listed {
		response = c.spec.Components.Responses[path.Base(op.Responses["default"].Ref)]
	}
	require.NotEmpty(c.t, response.Content, request)
	c.validate(response, answer)
	if status == http.StatusOK {
		delete(c.unseen, names[0])
		if body != "" {
			require.NotEmpty(c.t, op.RequestBody.Content, request)
			c.validate(op.RequestBody, body)
		}
	}
	return answer
}

func (c *caller) validate(m message, text string) {
	c.t.Helper()
	content, isJSON := m.Content[jsonType]
	if !isJSON {
		return
	}
	compiled, err := c.compiler.Compile(specURL + content.Schema.Ref)
	require.NoError(c.t, err)
	value, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	require.NoError(c.t, err)
	require.NoError(c.t, compiled.Validate(value), text)
}

func (c *caller) ok(request, body string) string {
	c.t.Helper()
	return c.call(request, body, http.StatusOK)
}

func decoded[T any](t require.TestingT, text string) (value T) {
	require.NoError(t, json.Unmarshal([]byte(text), &value), text)
	return value
}
