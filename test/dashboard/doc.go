// Package dashboard owns the tests that use the dashboard as a person does, in headless Chromium,
// against the built binary. The site is a second Afterbeat. They carry the build tag "integration".
package dashboard
