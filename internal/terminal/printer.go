package terminal

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/term"
)

const (
	eraseLine = "\r\x1b[K"
	lineUp    = "\x1b[A"
	// fallbackWidth is for a terminal that does not know its size.
	fallbackWidth = 80
)

// Printer writes lines in which nothing can act on a terminal, whatever its callers pass. After a
// write has failed it writes nothing more. It is not for concurrent use.
type Printer struct {
	out io.Writer
	// width is 0 unless out is a terminal.
	width    int
	progress string
	err      error
}

// NewPrinter returns a Printer on out.
func NewPrinter(out io.Writer) *Printer { return &Printer{out: out, width: widthOf(out)} }

func widthOf(out io.Writer) int {
	file, ok := out.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) || os.Getenv("TERM") == "dumb" {
		return 0
	}
	if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 0 {
		return width
	}
	return fallbackWidth
}

// Err returns the error of the write that failed, if any did.
func (p *Printer) Err() error { return p.err }

// Linef writes exactly one line.
func (p *Printer) Linef(format string, args ...any) { p.Lines(fmt.Sprintf(format, args...)) }

// Lines writes each text as one line.
func (p *Printer) Lines(lines ...string) {
	for _, line := range lines {
		p.write(Escape(line) + "\n")
	}
}

// Table writes rows of cells in aligned columns, each row after indent.
func (p *Printer) Table(indent string, rows [][]string) {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Escape(cell)
		}
		fmt.Fprintln(columns, indent+strings.Join(cells, "\t"))
	}
	_ = columns.Flush() // a strings.Builder takes every write
	p.write(text.String())
}

// Room returns how many characters a progress line may have, or 0 off a terminal. It asks each time,
// since the window may have been resized. A line that wrapped could not be erased.
func (p *Printer) Room() int {
	if p.width == 0 {
		return 0
	}
	return cmp.Or(widthOf(p.out), p.width) - 1
}

// Progressf shows a line until the next output replaces it. Off a terminal it does nothing.
func (p *Printer) Progressf(format string, args ...any) { p.Progress(fmt.Sprintf(format, args...)) }

// Progress is Progressf for several lines.
func (p *Printer) Progress(lines ...string) {
	room := p.Room()
	if room == 0 {
		return
	}
	fitted := make([]string, len(lines))
	for i, line := range lines {
		runes := []rune(Escape(line))
		fitted[i] = string(runes[:min(len(runes), room)])
	}
	if text := strings.Join(fitted, "\n"); text != p.progress {
		p.write(text)
		p.progress = text
	}
}

// EndProgress erases the progress line, if one is shown.
func (p *Printer) EndProgress() { p.write("") }

func (p *Printer) write(text string) {
	if p.progress != "" {
		text, p.progress = eraseLine+strings.Repeat(lineUp+eraseLine, strings.Count(p.progress, "\n"))+text, ""
	}
	if p.err == nil && text != "" {
		_, p.err = io.WriteString(p.out, text)
	}
}
