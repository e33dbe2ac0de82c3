// Package formats holds what each release has stored and published, and checks that this one reads it all, and that it
// refuses what is newer. docs/formats.md says how to add a set.
package formats
