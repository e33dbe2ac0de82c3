package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// withoutValue cuts a mistyped flag or command short where a value begins, since that may be a secret.
func withoutValue(word string) string {
	if end := strings.IndexAny(word, "=: "); end >= 0 {
		return word[:end+1] + "..."
	}
	return word
}

// flagError replaces those of pflag's errors that repeat a whole argument.
func flagError(_ *cobra.Command, err error) error {
	const form = "write --NAME VALUE as two arguments, or --NAME=VALUE"
	if malformed, ok := errors.AsType[*pflag.InvalidSyntaxError](err); ok {
		return usagef("bad flag syntax: %s; %s", withoutValue(malformed.GetSpecifiedFlag()), form)
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	switch {
	case !ok:
		return err
	case unknown.GetSpecifiedShortnames() != "":
		return usagef("unknown flag: -%s; flags begin with two hyphens", withoutValue(unknown.GetSpecifiedShortnames()))
	case withoutValue(unknown.GetSpecifiedName()) != unknown.GetSpecifiedName():
		return usagef("unknown flag: --%s; %s", withoutValue(unknown.GetSpecifiedName()), form)
	}
	return err
}
