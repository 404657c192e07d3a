//go:build browser

package web_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/barnum/barnum/cmd/internal/launch/launchtest"
)

var updateScreenshot = flag.Bool("update-screenshot", false, "write the pictures in docs/images")

// The page hears of a new address a moment after it is set, and until then still shows the old view.
const countNavigations = `window.navigations = 0;
	navigation.addEventListener('navigate', (event) => { navigations += event.hashChange; });
	addEventListener('hashchange', () => { navigations--; });`

// tab is a headless Chromium, signed in to a server. Any error in the page fails the test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func findBrowser(t *testing.T) string {
	names := []string{"chromium", "chromium-browser", "google-chrome"}
	if named := os.Getenv("BARNUM_TEST_CHROMIUM"); named != "" {
		names = []string{named}
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatalf("none of %q was found: install Chromium, or set BARNUM_TEST_CHROMIUM to its path", names)
	return ""
}

func (s *server) browse() *tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(findBrowser(s.t)), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("hide-scrollbars", true),
		chromedp.WSURLReadTimeout(launchtest.Patience),
		// Chromium does not start as root with its sandbox on.
		chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, stopWaiting := context.WithTimeout(context.Background(), 3*launchtest.Patience)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	messages, quiet := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(quiet)
		for message, err := range messages {
			if err != nil {
				return
			}
			// The browser also logs each refusal by the API, which some tests ask for.
			if message.IsException() || message.Type == "error" && message.Source != "network" {
				s.t.Errorf("the page says: %s", message)
			}
		}
	}()
	s.t.Cleanup(func() {
		closeTab()
		stopBrowser()
		stopWaiting()
		<-quiet
	})
	b := &tab{s.t, ctx}
	b.do(chromedp.EmulateViewport(1200, 900))
	_, err := chromedp.Call(ctx, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: countNavigations})
	must(s.t, err)
	b.do(chromedp.Navigate(s.link))
	b.sees("h1", "Runs")
	return b
}

func (b *tab) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, actions...))
}

// eval gives the value of an expression as text.
func (b *tab) eval(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	must(b.t, err)
	return value
}

func (b *tab) is(expression, want string) {
	b.t.Helper()
	if got := b.eval(expression); got != want {
		b.t.Errorf("%s is %q, want %q", expression, got, want)
	}
}

func (b *tab) await(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(launchtest.Patience); b.eval("navigations === 0 && Boolean("+condition+")") != "true"; time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("gave up waiting for %s in:\n%s", condition, b.eval("document.body.innerText"))
		}
	}
}

// element is an expression for the first match of a selector that holds a text.
func element(selector, text string) string {
	return fmt.Sprintf("[...document.querySelectorAll(%s)].find((e) => e.textContent.includes(%s))", quote(selector), quote(text))
}

func (b *tab) sees(selector string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.await(element(selector, text))
	}
}

// press works a control as someone without a mouse would.
func (b *tab) press(selector, text string) {
	b.t.Helper()
	control := element(selector+":not([aria-disabled])", text)
	b.await(fmt.Sprintf("(%s?.focus(), %[1]s === document.activeElement)", control))
	b.do(chromedp.KeyEvent("\r"))
}

// fill types over what a field holds.
func (b *tab) fill(name, text string) {
	b.t.Helper()
	field := element("[name="+name+"]", "")
	b.await(fmt.Sprintf("(%s?.focus(), %[1]s?.select?.(), %[1]s === document.activeElement)", field))
	b.do(chromedp.KeyEvent(text))
}

// keys sends each key's text with its keydown, as a keyboard does, so that a shortcut can keep it from being typed.
func (b *tab) keys(text string) {
	b.t.Helper()
	for _, r := range text {
		events := kb.Encode(r)
		down, up := *events[0], *events[len(events)-1]
		down.Text = events[1].Text
		for _, event := range []input.DispatchKeyEventParams{down, up} {
			_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, event)
			must(b.t, err)
		}
	}
}

func (b *tab) resize(width, height int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
	b.await(fmt.Sprintf("matchMedia('(width: %dpx)').matches", width))
}

func (b *tab) saveScreenshot(path string, width, height int64) {
	b.resize(width, height)
	b.prefer("light")
	b.eval(`(document.adoptedStyleSheets = [new CSSStyleSheet()])[0].replaceSync('.where { display: none }')`)
	image, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	must(b.t, err)
	must(b.t, os.WriteFile(path, image, 0o644))
}

func (b *tab) prefer(scheme string) {
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	must(b.t, err)
	b.await("matchMedia('(prefers-color-scheme: " + scheme + ")').matches")
}

func (b *tab) open(path string) { b.eval("location.hash = " + quote(path)) }

// in is the selector of a card.
func in(title string) string { return `[aria-label="` + title + `"]` }
