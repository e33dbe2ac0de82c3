package main

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const repository = "../.."

// page is a Markdown file of the manual.
type page struct {
	// prose is all but the fenced blocks.
	prose string
	// spans are the code within prose, and lines those of the fenced blocks.
	spans, lines []string
}

func readManual(t *testing.T) map[string]page {
	names, err := fs.Glob(os.DirFS(repository), "docs/*.md")
	require.NoError(t, err)
	pages, span := map[string]page{}, regexp.MustCompile("`([^`]+)`")
	for _, name := range append(names, "README.md") {
		var p page
		for i, part := range strings.Split(readSource(t, name), "```") {
			if i%2 == 0 {
				p.prose += part
			} else {
				p.lines = append(p.lines, strings.Split(strings.ReplaceAll(part, "\\\n", " "), "\n")...)
			}
		}
		for _, found := range span.FindAllStringSubmatch(p.prose, -1) {
			p.spans = append(p.spans, found[1])
		}
		pages[name] = p
	}
	return pages
}

func readSource(t *testing.T, name string) string {
	text, err := os.ReadFile(path.Join(repository, name))
	require.NoError(t, err)
	return string(text)
}

// anchors are made from the headings as GitHub makes them.
func (p page) anchors() (anchors []string) {
	dropped := regexp.MustCompile(`[^\pL\pN _-]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(p.prose, -1) {
		anchors = append(anchors, strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return anchors
}

func TestEveryLinkOfTheManualLeadsSomewhereAndTheReadmeListsEveryPage(t *testing.T) {
	pages, link := readManual(t), regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	_, contents, _ := strings.Cut(pages["README.md"].prose, "## Manual")
	for name, p := range pages {
		assert.True(t, name == "README.md" || strings.Contains(contents, "("+name+")"), "the README does not list %s", name)
		for _, found := range link.FindAllStringSubmatch(p.prose, -1) {
			target := name
			if found[1] != "" {
				target = path.Join(path.Dir(name), found[1])
			}
			_, err := os.Stat(path.Join(repository, target))
			assert.NoError(t, err, name)
			assert.True(t, found[2] == "" || slices.Contains(pages[target].anchors(), found[2]), "%s: %s has no #%s", name, target, found[2])
		}
	}
}

func TestEveryCommandFlagAndVariableOfTheManualExistsAndEveryCommandIsInIt(t *testing.T) {
	root, pages := (&cli{}).rootCommand(), readManual(t)
	root.InitDefaultCompletionCmd()
	flags := map[string]bool{"help": true}
	var visit func(*cobra.Command)
	visit = func(command *cobra.Command) {
		command.Flags().VisitAll(func(flag *pflag.Flag) { flags[flag.Name] = true })
		for _, child := range command.Commands() {
			if visit(child); command.Name() != "completion" {
				assert.Regexp(t, `\b`+child.Name()+`\b`, strings.Join(pages["docs/cli.md"].spans, " "), "cli.md lacks %s", child.CommandPath())
			}
		}
	}
	visit(root)

	call := regexp.MustCompile(`(?:^|[ (]|bin/)afterbeat +([a-z][^#&;)]*)`)
	flag, variable := regexp.MustCompile(`(?:^|[ \[])--([a-z-]+)`), regexp.MustCompile(`AFTERBEAT_([A-Z_]+)`)
	check := func(name, line string) {
		words := strings.Fields(line)
		command, rest, err := root.Find(words)
		// A group of commands may be named alone, or with its commands as "a|b".
		if err != nil || command == root || command.HasSubCommands() && len(rest) > 0 && !strings.Contains(rest[0], "|") && rest[0] != "SHELL" && rest[0] != "--help" {
			t.Errorf("%s: there is no command %q", name, line)
			return
		}
		for _, found := range flag.FindAllStringSubmatch(line, -1) {
			assert.True(t, command.Flags().Lookup(found[1]) != nil || found[1] == "help" || command.HasSubCommands() && flags[found[1]], "%s: %q has no --%s", name, line, found[1])
		}
	}
	for name, p := range pages {
		for _, code := range slices.Concat(p.spans, p.lines) {
			if found := call.FindAllStringSubmatch(code, -1); found != nil {
				check(name, found[len(found)-1][1])
			}
			for _, found := range variable.FindAllStringSubmatch(code, -1) {
				// The page of settings also shows misspelt ones, and has a test of its own.
				assert.True(t, name == "docs/configuration.md" || strings.HasPrefix(found[1], "TEST_") || flags[strings.ToLower(strings.ReplaceAll(found[1], "_", "-"))], "%s: there is no %s", name, found[0])
			}
		}
		for _, span := range p.spans {
			first, _, _ := strings.Cut(span, " ")
			if command, _, _ := root.Find([]string{first}); command != root && flag.MatchString(span) {
				check(name, span)
			} else if found := flag.FindStringSubmatch(first); found != nil {
				assert.True(t, flags[found[1]], "%s: no command has %s", name, first)
			}
		}
	}
}

func TestEveryTestAndMakeTargetThatTheManualNamesExists(t *testing.T) {
	var sources strings.Builder
	require.NoError(t, fs.WalkDir(os.DirFS(repository), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && name != "." && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		if strings.HasSuffix(name, "_test.go") {
			sources.WriteString(readSource(t, name))
		}
		return err
	}))
	makefile, test, target := readSource(t, "Makefile"), regexp.MustCompile(`^Test[A-Z]\w+$`), regexp.MustCompile(`(?:^| )make ([a-z][a-z0-9-]*)`)
	for name, p := range readManual(t) {
		for _, code := range slices.Concat(p.spans, p.lines) {
			assert.True(t, !test.MatchString(code) || strings.Contains(sources.String(), "func "+code+"("), "%s: there is no %s", name, code)
			if found := target.FindStringSubmatch(code); found != nil {
				assert.True(t, strings.Contains(makefile, "\n"+found[1]+":"), "%s: there is no target %s", name, found[1])
			}
		}
	}
}
