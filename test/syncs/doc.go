// Package syncs lets a test see, and fail, each fsync of a child process. The child is the real program, with no seam
// for the purpose. It needs Linux 5.5 or later, and no privilege.
package syncs
