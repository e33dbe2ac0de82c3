package admin_test

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"path"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

func routes(t *testing.T) []admin.Route {
	routes := admin.DescribeRoutes()
	require.NotEmpty(t, routes)
	return routes
}

// example returns a request that the route matches.
func example(route admin.Route) string { return pathVariable.ReplaceAllString(route.Name, "backlog") }

func TestOpenAPIHasExactlyTheRoutersRoutes(t *testing.T) {
	s := readSpec(t)
	operations := s.operations()
	var served []string
	for _, route := range routes(t) {
		served = append(served, route.Name)
	}
	require.ElementsMatch(t, served, slices.Collect(maps.Keys(operations)))

	for _, route := range routes(t) {
		op := operations[route.Name]
		require.Equal(t, route.Guarded, op.Security == nil, route.Name)
		var variables []string
		for _, match := range pathVariable.FindAllStringSubmatch(route.Name, -1) {
			variables = append(variables, match[1])
		}
		require.ElementsMatch(t, variables, s.parameters(op, "path"), route.Name)
	}
}

func TestOpenAPIHasExactlyTheParametersThatEachRouteTakes(t *testing.T) {
	s := readSpec(t)
	listener := httptest.NewServer(hollowHandler())
	defer listener.Close()
	for _, route := range routes(t) {
		if !route.Guarded {
			continue
		}
		status, body := send(t, listener.URL, example(route)+"?unknown=1", "Bearer "+token, "")
		require.Equal(t, http.StatusBadRequest, status, route.Name)
		_, have, _ := strings.Cut(strings.TrimSuffix(failureOf(t, body).Message, ")"), "(have: ")
		want := s.parameters(s.operations()[route.Name], "query")
		if len(want) == 0 {
			want = []string{"none"}
		}
		require.ElementsMatch(t, want, strings.Split(have, ", "), route.Name)
	}
}

func TestOpenAPIHasExactlyTheFieldsOfTheGoTypes(t *testing.T) {
	s := readSpec(t)
	requests := map[string]reflect.Type{
		"Selection": reflect.TypeFor[schemas.Selection](), "Bandwidth": reflect.TypeFor[schemas.Bandwidth](),
		"JobSpec": reflect.TypeFor[schemas.JobSpec](), "KeySpec": reflect.TypeFor[schemas.KeySpec](),
		"PauseRequest": reflect.TypeFor[admin.PauseRequest](), "CrrRetryRequest": reflect.TypeFor[[]admin.RetryEntry](),
		"Admission": reflect.TypeFor[schemas.Admission](), "Dismissal": reflect.TypeFor[schemas.Dismissal](),
		"MountpathRequest":   reflect.TypeFor[schemas.MountpathRequest](),
		"CrrScheduleRequest": reflect.TypeFor[admin.ScheduleRequest](),
	}
	requests["ConsistencyChoice"] = reflect.TypeFor[schemas.ConsistencyChoice]()
	c := comparison{t: t, schemas: s.Components.Schemas, seen: map[string]bool{}}
	for name, goType := range map[string]reflect.Type{
		"Error": reflect.TypeFor[schemas.Error](), "Liveness": reflect.TypeFor[admin.Liveness](), "Readiness": reflect.TypeFor[admin.Readiness](),
	} {
		c.compare(name, goType, &schema{Ref: name}, true)
	}
	for _, route := range routes(t) {
		op := s.operations()[route.Name]
		if route.Answer != nil {
			c.compare(route.Name, route.Answer, op.Responses["200"].Content[jsonType].Schema, true)
		}
		if body, takes := op.RequestBody.Content[jsonType]; takes {
			require.Contains(t, requests, path.Base(body.Schema.Ref))
			c.compare(route.Name+" body", requests[path.Base(body.Schema.Ref)], body.Schema, false)
		}
	}
	require.ElementsMatch(t, slices.Collect(maps.Keys(c.schemas)), slices.Collect(maps.Keys(c.seen)), "a schema that no Go type was held to")
}

type comparison struct {
	t       *testing.T
	schemas map[string]*schema
	seen    map[string]bool
}

// compare holds a schema to a Go type. In an answer, what is never omitted must also be required.
func (c comparison) compare(where string, goType reflect.Type, s *schema, isAnswer bool) {
	if s.Ref != "" {
		c.seen[path.Base(s.Ref)] = true
		s = c.schemas[path.Base(s.Ref)]
		require.NotNil(c.t, s, where)
	}
	if goType.Kind() == reflect.Pointer {
		goType = goType.Elem()
	}
	want := "object"
	switch kind := goType.Kind(); {
	case goType == reflect.TypeFor[json.RawMessage]():
	case goType == reflect.TypeFor[time.Time]():
		want = "string"
		require.Equal(c.t, "date-time", s.Format, where)
	case kind == reflect.Struct:
		c.compareFields(where, goType, s, isAnswer)
	case kind == reflect.Map:
		if s.PropertyNames != nil {
			c.compare(where+" names", goType.Key(), s.PropertyNames, isAnswer)
		}
		c.compare(where+"{}", goType.Elem(), decoded[*schema](c.t, string(s.AdditionalProperties)), isAnswer)
	case kind == reflect.Slice:
		want = "array"
		require.NotNil(c.t, s.Items, where)
		c.compare(where+"[]", goType.Elem(), s.Items, isAnswer)
	default:
		want = cmp.Or(map[reflect.Kind]string{reflect.String: "string", reflect.Bool: "boolean", reflect.Float64: "number"}[kind], "integer")
	}
	require.Contains(c.t, string(s.Type), want, where)
}

func (c comparison) compareFields(where string, goType reflect.Type, s *schema, isAnswer bool) {
	var names, always []string
	for _, field := range reflect.VisibleFields(goType) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "-" || !field.IsExported() || field.Anonymous && name == "" {
			continue
		}
		name = cmp.Or(name, field.Name)
		if names = append(names, name); options == "" {
			always = append(always, name)
		}
		require.NotNil(c.t, s.Properties[name], "%s: the OpenAPI file lacks the field %s", where, name)
		c.compare(where+" "+name, field.Type, s.Properties[name], isAnswer)
	}
	require.ElementsMatch(c.t, names, slices.Collect(maps.Keys(s.Properties)), where)
	if isAnswer {
		require.ElementsMatch(c.t, always, s.Required, where)
	}
}
