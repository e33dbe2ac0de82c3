// Package quorum tests what a quorum bucket promises, on peers in one process whose links can be cut.
package quorum
