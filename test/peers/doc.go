// Package peers tests Afterbeats that replicate to each other, through S3 and the admin API.
package peers
