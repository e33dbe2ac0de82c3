//go:build integration

package e2e

const againstCeph = true
