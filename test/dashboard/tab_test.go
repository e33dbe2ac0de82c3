//go:build integration

package dashboard

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/harness"
)

// tab is a page in a window of its own, so that it stays visible beside the others.
type tab struct {
	t               *testing.T
	target, session string
	// expected holds parts of the complaints that the test provokes.
	expected []string
}

func newTab(t *testing.T) *tab {
	p := &tab{t: t}
	p.target = send[struct{ TargetID string }](p, "Target.createTarget", params{"url": "about:blank", "newWindow": true}).TargetID
	p.session = send[struct{ SessionID string }](p, "Target.attachToTarget", params{"targetId": p.target, "flatten": true}).SessionID
	t.Cleanup(func() {
		_, err := suite.browser.call("", "Target.closeTarget", params{"targetId": p.target})
		require.NoError(t, err)
	})
	for _, domain := range []string{"Runtime", "Log", "Network"} {
		p.do(domain+".enable", nil)
	}
	p.do("Emulation.setFocusEmulationEnabled", params{"enabled": true})
	p.resize(1200)
	return p
}

func send[T any](p *tab, method string, arguments params) (result T) {
	p.t.Helper()
	answer, err := suite.browser.call(p.session, method, arguments)
	require.NoError(p.t, err)
	require.NoError(p.t, json.Unmarshal(answer, &result))
	return result
}

func (p *tab) do(method string, arguments params) {
	p.t.Helper()
	send[struct{}](p, method, arguments)
}

// literal returns text as JavaScript writes it.
func literal(text string) string {
	quoted, _ := json.Marshal(text) // a string always encodes
	return string(quoted)
}

// eval returns the value of an expression, in which each %s stands for one of the texts.
func eval[T any](p *tab, expression string, texts ...string) T {
	p.t.Helper()
	literals := make([]any, len(texts))
	for i, text := range texts {
		literals[i] = literal(text)
	}
	answer := send[struct {
		Result           struct{ Value T }
		ExceptionDetails json.RawMessage
	}](p, "Runtime.evaluate", params{"expression": fmt.Sprintf(expression, literals...), "returnByValue": true, "awaitPromise": true})
	require.Empty(p.t, string(answer.ExceptionDetails), expression)
	return answer.Result.Value
}

func (p *tab) until(what string, holds func() bool) {
	p.t.Helper()
	for deadline := time.Now().Add(harness.Patience); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("gave up waiting for %s; the page says:\n%s\nand complains of %q", what, p.text("body"), p.complaints())
		}
	}
}

func (p *tab) visit(url string) {
	p.t.Helper()
	p.do("Page.navigate", params{"url": url})
}

func (p *tab) resize(width int) {
	p.do("Emulation.setDeviceMetricsOverride", params{"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": false})
}

// text returns what a person can read in an element, with each run of spaces and line breaks as one space.
func (p *tab) text(selector string) string {
	p.t.Helper()
	return strings.Join(strings.Fields(eval[string](p, `document.querySelector(%s)?.innerText ?? ''`, selector)), " ")
}

// see waits until an element shows all the texts.
func (p *tab) see(selector string, texts ...string) {
	p.t.Helper()
	p.until(fmt.Sprintf("%q in %s", texts, selector), func() bool {
		shown := p.text(selector)
		return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(shown, text) })
	})
}

// click moves the mouse to the control within an element whose label starts so, and clicks there.
// A refresh may move the control first. That click is swallowed, and it aims again.
func (p *tab) click(selector, label string) {
	p.t.Helper()
	p.until(label+" in "+selector, func() bool {
		at := eval[[]float64](p, `(() => {
			const control = [...document.querySelectorAll(%s + ' :is(button, a, label)')].find((c) => c.innerText.startsWith(%s));
			window.hit = false;
			window.aim?.abort();
			window.aim = new AbortController();
			addEventListener('click', (event) => {
				window.hit = control.contains(event.target);
				if (!window.hit) event.preventDefault(), event.stopPropagation();
			}, {capture: true, once: true, signal: window.aim.signal});
			control?.scrollIntoView({block: 'center'});
			const box = control?.getClientRects()[0];
			return box && [box.x + box.width / 2, box.y + box.height / 2];
		})()`, selector, label)
		if at == nil {
			return false
		}
		for _, kind := range []string{"mousePressed", "mouseReleased"} {
			p.do("Input.dispatchMouseEvent", params{"type": kind, "x": at[0], "y": at[1], "button": "left", "clickCount": 1})
		}
		return eval[bool](p, `window.hit`)
	})
}

type key struct {
	name, text string
	code       int
}

func (p *tab) press(k key) {
	p.t.Helper()
	p.do("Input.dispatchKeyEvent", params{"type": "keyDown", "key": k.name, "text": k.text, "windowsVirtualKeyCode": k.code})
	p.do("Input.dispatchKeyEvent", params{"type": "keyUp", "key": k.name, "windowsVirtualKeyCode": k.code})
}

func (p *tab) enter() { p.press(key{name: "Enter", text: "\r", code: 13}) }
func (p *tab) down()  { p.press(key{name: "ArrowDown", code: 40}) }

// write types over what the focused field holds.
func (p *tab) write(text string) {
	p.t.Helper()
	eval[struct{}](p, `document.activeElement.select()`)
	p.do("Input.insertText", params{"text": text})
}

// focused returns the name of the control that has the focus, as a screen reader would give it.
func (p *tab) focused() string {
	p.t.Helper()
	return eval[string](p, `((e) => e.matches('a, button, input, select') ? e.ariaLabel ?? (e.labels?.[0] ?? e).innerText : '')(document.activeElement)`)
}

// tabTo presses Tab until it reaches a control whose name starts so.
func (p *tab) tabTo(name string) {
	p.t.Helper()
	for range 100 {
		if p.press(key{name: "Tab", code: 9}); strings.HasPrefix(p.focused(), name) {
			return
		}
	}
	p.t.Fatalf("the Tab key does not reach %q", name)
}

// requests returns the URL of every request that the page has made.
func (p *tab) requests() (urls []string) {
	for _, event := range suite.browser.eventsOf(p.session) {
		if event.Method == "Network.requestWillBeSent" {
			var sent struct{ Request struct{ URL string } }
			require.NoError(p.t, json.Unmarshal(event.Params, &sent))
			urls = append(urls, sent.Request.URL)
		}
	}
	return urls
}

// complaints returns the exceptions, console output, errors and warnings that the test did not expect.
func (p *tab) complaints() (all []string) {
	for _, event := range suite.browser.eventsOf(p.session) {
		var logged struct{ Entry struct{ Level string } }
		require.NoError(p.t, json.Unmarshal(event.Params, &logged))
		text := string(event.Params)
		complains := event.Method == "Runtime.exceptionThrown" || event.Method == "Runtime.consoleAPICalled" ||
			logged.Entry.Level == "error" || logged.Entry.Level == "warning"
		if complains && !slices.ContainsFunc(p.expected, func(part string) bool { return strings.Contains(text, part) }) {
			all = append(all, text)
		}
	}
	return all
}

// refreshes counts the times that the page has asked for the state.
func (p *tab) refreshes() int {
	return len(slices.DeleteFunc(p.requests(), func(url string) bool { return !strings.HasSuffix(url, "/overview") }))
}

// fitsAPhone fails if anything, in the page or its dialog, is wider than 360 pixels.
func (p *tab) fitsAPhone() {
	p.t.Helper()
	p.resize(360)
	p.until("the phone's width", func() bool { return eval[int](p, `innerWidth`) == 360 })
	require.Empty(p.t, eval[[]string](p, `[...document.querySelectorAll('html, dialog, .card')]
		.filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.tagName + ': ' + e.innerText.slice(0, 80))`))
	p.resize(1200)
	p.until("the desktop's width", func() bool { return eval[int](p, `innerWidth`) == 1200 })
}
