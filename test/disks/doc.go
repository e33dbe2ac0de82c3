// Package disks owns the scenarios of mountpaths. They drive the built binary from outside, and judge it by the
// files on its disks. They carry the tag "integration" only to run without the race detector, and need no service.
package disks
