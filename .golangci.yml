version: "2"
run:
  build-tags: [integration]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # Imports run one way. docs/architecture.md has the table.
      rules:
        schemas:
          files: ["**/schemas/*.go", "!$test"]
          allow: [$gostd]
        tasks:
          files: ["**/tasks/*.go", "!$test"]
          allow: [$gostd, golang.org/x, github.com/afterbeat/afterbeat/schemas]
        metadata:
          files: ["**/metadata/*.go", "!$test"]
          deny:
            - pkg: github.com/afterbeat/afterbeat/internal
              desc: metadata imports only schemas
        processor:
          files: ["**/processor/*.go", "!$test"]
          deny:
            - pkg: github.com/afterbeat/afterbeat/metadata
              desc: a processor reaches metadata only through the backbeat routes
            - pkg: github.com/afterbeat/afterbeat/internal/backend
              desc: a processor reaches data only through the backbeat routes
        routes:
          files: ["**/routes/**/*.go", "!$test"]
          deny:
            - pkg: github.com/afterbeat/afterbeat/metadata
              desc: routes are HTTP only
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
