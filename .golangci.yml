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
          list-mode: lax
          files: ["**/metadata/*.go", "!$test"]
          allow:
            - github.com/afterbeat/afterbeat/schemas
          deny:
            - {pkg: github.com/afterbeat/afterbeat/, desc: metadata imports only schemas}
        populator:
          list-mode: lax
          files: ["**/populator/*.go", "!$test"]
          allow:
            - github.com/afterbeat/afterbeat/internal/periodic
            - github.com/afterbeat/afterbeat/internal/queue$
            - github.com/afterbeat/afterbeat/metadata
            - github.com/afterbeat/afterbeat/schemas
          deny:
            - {pkg: github.com/afterbeat/afterbeat/, desc: the populator joins the metadata to the queue}
        processor:
          list-mode: lax
          files: ["**/processor/*.go", "!$test"]
          allow:
            - github.com/afterbeat/afterbeat/internal/periodic
            - github.com/afterbeat/afterbeat/internal/queue$
            - github.com/afterbeat/afterbeat/schemas
            - github.com/afterbeat/afterbeat/tasks
          deny:
            - {pkg: github.com/afterbeat/afterbeat/, desc: a processor reaches data and metadata only through its routes}
        routes:
          files: ["**/routes/**/*.go", "!$test"]
          deny:
            - {pkg: github.com/afterbeat/afterbeat/cmd, desc: &routes routes are HTTP only}
            - {pkg: github.com/afterbeat/afterbeat/internal/blobs, desc: *routes}
            - {pkg: github.com/afterbeat/afterbeat/metadata, desc: *routes}
            - {pkg: github.com/afterbeat/afterbeat/populator, desc: *routes}
            - {pkg: github.com/afterbeat/afterbeat/processor, desc: *routes}
        internal:
          files: ["**/internal/**", "!$test"]
          deny:
            - {pkg: github.com/afterbeat/afterbeat/cmd, desc: &internal internal packages import downwards only}
            - {pkg: github.com/afterbeat/afterbeat/populator, desc: *internal}
            - {pkg: github.com/afterbeat/afterbeat/processor, desc: *internal}
            - {pkg: github.com/afterbeat/afterbeat/routes, desc: *internal}
            - {pkg: github.com/afterbeat/afterbeat/tasks, desc: *internal}
        foundations:
          list-mode: lax
          files:
            - "**/internal/auth/**"
            - "**/internal/backend/**"
            - "**/internal/bandwidth/**"
            - "**/internal/capacity/**"
            - "**/internal/certs/**"
            - "**/internal/checksum/**"
            - "**/internal/config/**"
            - "**/internal/datadir/**"
            - "**/internal/gossip/**"
            - "**/internal/health/**"
            - "**/internal/moment/**"
            - "**/internal/patience/**"
            - "**/internal/periodic/**"
            - "**/internal/placement/**"
            - "**/internal/queue/**"
            - "**/internal/s3error/**"
            - "**/internal/s3xml/**"
            - "**/internal/stats/**"
            - "**/internal/terminal/**"
            - "**/internal/usertext/**"
            - "!$test"
          allow:
            - github.com/afterbeat/afterbeat/internal/auth
            - github.com/afterbeat/afterbeat/internal/backend
            - github.com/afterbeat/afterbeat/internal/certs
            - github.com/afterbeat/afterbeat/internal/checksum
            - github.com/afterbeat/afterbeat/internal/config
            - github.com/afterbeat/afterbeat/internal/gossip
            - github.com/afterbeat/afterbeat/internal/periodic
            - github.com/afterbeat/afterbeat/internal/placement
            - github.com/afterbeat/afterbeat/internal/s3error
            - github.com/afterbeat/afterbeat/internal/terminal
            - github.com/afterbeat/afterbeat/internal/usertext
            - github.com/afterbeat/afterbeat/schemas
          deny:
            - {pkg: github.com/afterbeat/afterbeat/, desc: this package lies below the metadata}
        storage:
          files:
            - "**/internal/blobs/**"
            - "**/internal/peers/**"
            - "**/internal/quorum/**"
            - "**/internal/replicas/**"
            - "**/internal/rules/**"
            - "!$test"
          deny:
            - {pkg: github.com/afterbeat/afterbeat/internal/delivery, desc: &storage this package lies below the gateway}
            - {pkg: github.com/afterbeat/afterbeat/internal/gateway, desc: *storage}
            - {pkg: github.com/afterbeat/afterbeat/internal/jobs, desc: *storage}
            - {pkg: github.com/afterbeat/afterbeat/internal/keys, desc: *storage}
            - {pkg: github.com/afterbeat/afterbeat/internal/pools, desc: *storage}
        operations:
          files: ["**/internal/delivery/**", "**/internal/gateway/**", "**/internal/keys/**", "!$test"]
          deny:
            - {pkg: github.com/afterbeat/afterbeat/internal/jobs, desc: &operations jobs use the operations and not the reverse}
            - {pkg: github.com/afterbeat/afterbeat/internal/pools, desc: *operations}
        reports:
          files: ["**/internal/backlog/**", "**/internal/demo/**", "**/internal/jobreport/**", "!$test"]
          deny:
            - {pkg: github.com/afterbeat/afterbeat/internal/blobs, desc: &reports a command knows only what the admin API says}
            - {pkg: github.com/afterbeat/afterbeat/internal/delivery, desc: *reports}
            - {pkg: github.com/afterbeat/afterbeat/internal/gateway, desc: *reports}
            - {pkg: github.com/afterbeat/afterbeat/internal/jobs, desc: *reports}
            - {pkg: github.com/afterbeat/afterbeat/metadata, desc: *reports}
        clouds:
          files: ["$all", "!**/cmd/afterbeat/server/**", "!**/test/**", "!$test"]
          deny:
            - {pkg: github.com/afterbeat/afterbeat/internal/backend/azure, desc: &clouds only the wiring names a kind of cloud}
            - {pkg: github.com/afterbeat/afterbeat/internal/backend/gcs, desc: *clouds}
            - {pkg: github.com/afterbeat/afterbeat/internal/backend/s3, desc: *clouds}
        product:
          files: ["$all", "!**/test/**", "!**/servertest/**", "!$test"]
          deny:
            - {pkg: github.com/afterbeat/afterbeat/test, desc: the product holds no test code}
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
