// Package integration owns the tests that drive Afterbeat with the tools that its users have: the
// AWS CLI, boto3, rclone, s3cmd, restic and kcat, with Ceph as the site. The script "run" provides them all.
package integration
