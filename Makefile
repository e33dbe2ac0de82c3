LINTER_VERSION := v2.15.0
LINTER := .tools/golangci-lint-$(LINTER_VERSION)/golangci-lint

# Go's race detector needs cgo, and so a C compiler, everywhere but on macOS.
# SQLite's translated C keeps its data off Go's heap, where the detector does not look, so it is built without.
# The packages around it are not: generic code that they share with others would lose its instrumentation, and be reported.
RACE = $(if $(filter 1 darwin,$(shell go env CGO_ENABLED GOOS)),-race -gcflags=modernc.org/...=-d=checkptr=0 -gcflags=modernc.org/sqlite/lib=-race=false)

.PHONY: compile-tests build demo cluster test test-integration lint fuzz kills soak break-rules bench clean

build:
	CGO_ENABLED=0 go build -o bin/afterbeat ./cmd/afterbeat

demo: build
	bin/afterbeat demo

# Two gateways, two populators and three processors on the services of the integration tests, until Ctrl-C.
cluster: build
	test/integration/install
	CGO_ENABLED=0 go build -o bin/cluster ./test/cluster/try
	test/services/with bin/cluster bin/afterbeat

# Go's cache of test results cannot see the sources of the binary that some tests build.
test:
	$(if $(RACE),,@echo "No race detector: it needs a C compiler, and CGO_ENABLED other than 0.")
	GORACE=atexit_sleep_ms=0 go test $(RACE) -count=1 -timeout 20m ./...

# Fills the build cache for "make test", and runs nothing.
compile-tests:
	go list $(RACE) -deps -test -export ./... >/dev/null

test-integration:
	test/integration/run

# Go fuzzes one test at a time. A failing input is saved under the package's testdata, and is a seed from then on.
FUZZTIME ?= 20s
PACKAGES ?= ./...
fuzz:
	@set -e; for dir in $$(go list -f '{{.Dir}}' $(PACKAGES)); do \
		for name in $$(grep -hos '^func Fuzz[A-Za-z0-9_]*' "$$dir"/*_test.go | cut -c6-); do \
			echo "$$name"; CGO_ENABLED=0 go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) "$$dir"; \
		done; \
	done

lint: $(LINTER)
	CGO_ENABLED=0 $(LINTER) run ./...

$(LINTER):
	CGO_ENABLED=0 GOBIN="$(CURDIR)/$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)

# For example: make soak ARGS="-sim.from 10001". Only failures and the summary are shown.
soak:
	CGO_ENABLED=0 go test -C test/sim -count=1 -timeout 0 -run TestSeeds -sim.seeds 10000 $(ARGS)

# "make test" has four of these rounds of kill -9.
kills:
	CGO_ENABLED=0 go test -C test/e2e -count=1 -timeout 0 -v -run TestKillsUnderLoad -kills 200

break-rules:
	CGO_ENABLED=0 go test -count=1 -timeout 0 -tags breakage -run TestEachBrokenRuleIsCaught -v ./test/sim

# For example: make bench ARGS="-workloads rate -size 1MiB -count 1000". ARGS=-help lists the flags.
bench: build
	CGO_ENABLED=0 go run ./test/bench $(ARGS)

clean:
	rm -rf bin .tools
