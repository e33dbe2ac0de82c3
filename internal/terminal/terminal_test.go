package terminal

import (
	"encoding/json"
	"errors"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

const hostile = "a\x1b[2J\r\n\t\x7f\u009b\u202e\U000e0001 'é' \\ $(x)"

func requireHarmless(t require.TestingT, output string, lines int) {
	require.True(t, utf8.ValidString(output))
	require.False(t, strings.ContainsFunc(output, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }), "%q", output)
	require.Equal(t, lines, strings.Count(output, "\n"), "%q", output)
}

func TestAnyBytesStayOnTheirOwnPrintableLine(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := string(rapid.SliceOf(rapid.Byte()).Draw(t, "bytes")) + rapid.String().Draw(t, "runes")
		var out strings.Builder
		p := NewPrinter(&out)
		p.Linef("%s", text)
		p.Table("", [][]string{{text, text}})
		requireHarmless(t, out.String(), 2)
		requireHarmless(t, Quote(text), 0)
	})
}

func TestPrintableTextIsLeftAlone(t *testing.T) {
	require.Equal(t, `Grüße 写真 "a\b"`, Escape(`Grüße 写真 "a\b"`))
	require.Equal(t, "s3://photos/写真.jpg", Quote("s3://photos/写真.jpg"))
}

func TestShellReadsAQuotedWordBackExactly(t *testing.T) {
	for _, text := range []string{"", "plain", "it's", "a b", "*", "~", `$HOME\n`, "\xff0", hostile} {
		read, err := exec.CommandContext(t.Context(), "bash", "-c", "printf '[%s]' "+Quote(text)).Output()
		require.NoError(t, err)
		require.Equal(t, "["+text+"]", string(read))
	}
}

func TestJSONIsHarmlessAndMeansTheSame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := hostile + rapid.String().Draw(t, "text")
		var out strings.Builder
		require.NoError(t, JSON(NewPrinter(&out), text))
		requireHarmless(t, out.String(), 1)
		var read string
		require.NoError(t, json.Unmarshal([]byte(out.String()), &read))
		require.Equal(t, text, read)
	})
}

type frame struct {
	Name  string  `json:"name"`
	Items []point `json:"items"`
}

type point struct{ X int }

func TestStreamedListEqualsTheWholeDocumentUnlessItBreaksOff(t *testing.T) {
	stream := func(items []point, last error) (string, error) {
		var out strings.Builder
		err := JSONList(NewPrinter(&out), frame{Name: "n", Items: []point{}}, func(yield func(point, error) bool) {
			if !slices.ContainsFunc(items, func(item point) bool { return !yield(item, nil) }) && last != nil {
				yield(point{}, last)
			}
		})
		return out.String(), err
	}
	for _, items := range [][]point{{}, {{1}}, {{1}, {2}}} {
		var whole strings.Builder
		require.NoError(t, JSON(NewPrinter(&whole), frame{Name: "n", Items: items}))
		streamed, err := stream(items, nil)
		require.NoError(t, err)
		require.Equal(t, whole.String(), streamed)

		streamed, err = stream(items, errors.New("lost"))
		require.EqualError(t, err, "lost")
		require.False(t, json.Valid([]byte(streamed)))
	}
}

func TestLogsAreHarmlessInBothForms(t *testing.T) {
	var plain, console strings.Builder
	for _, log := range []zerolog.Logger{NewLog(&plain, zerolog.InfoLevel), zerolog.New(consoleLog(&console, false))} {
		log.Info().Str("key", hostile).Str("bare", "\u009b").Strs("keys", []string{hostile}).Err(errors.New(hostile)).Msg(hostile)
	}
	requireHarmless(t, console.String(), 1)
	requireHarmless(t, plain.String(), 1)
	var line struct{ Key string }
	require.NoError(t, json.Unmarshal([]byte(plain.String()), &line))
	require.Equal(t, hostile, line.Key)
}

func TestProgressFitsATerminalGivesWayToLinesAndStaysOutOfFiles(t *testing.T) {
	for width, want := range map[int]string{0: "done\n", 6: "12345" + eraseLine + "done\n"} {
		var out strings.Builder
		p := &Printer{out: &out, width: width}
		p.Progressf("123456789")
		p.Progressf("123450000")
		p.Lines("done")
		p.EndProgress()
		require.Equal(t, want, out.String())
	}
}

func TestEveryLineOfProgressIsErased(t *testing.T) {
	var out strings.Builder
	p := &Printer{out: &out, width: 6}
	p.Progress("123456789", "a\nb")
	p.Lines("done")
	require.Equal(t, "12345\na\\nb"+eraseLine+lineUp+eraseLine+"done\n", out.String())
}

func TestSpansAreShort(t *testing.T) {
	for span, want := range map[time.Duration]string{
		420 * time.Millisecond: "0.4s", 90500 * time.Millisecond: "1m30s", 10 * time.Minute: "10m", 125 * time.Minute: "2h5m", 50 * time.Hour: "2d2h",
	} {
		require.Equal(t, want, Span(span))
	}
}
