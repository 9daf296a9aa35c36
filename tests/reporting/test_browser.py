"""A report in headless Chromium, driven through its DevTools pipe."""

import contextlib
import json
import os
import select
import shutil
import signal
import subprocess

import pytest
from shown import NAMES, oddly_named

from ruindist.reporting.html.page import report

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
_LOOK = """Promise.all([...document.images].map(image => image.decode())).then(() => ({
    title: document.title,
    text: document.body.innerText,
    labels: [...document.querySelectorAll("tbody th")].map(cell => cell.textContent),
    active: document.querySelectorAll("script, iframe, object, [onerror], img:not([alt])").length,
    images: [...document.images].map(image => [image.naturalWidth, image.alt]),
    overflow: document.documentElement.scrollWidth - window.innerWidth,
}))"""


class Browser:
    def __init__(self, process):
        self.events, self._process, self._unread, self._calls = [], process, b"", 0

    def call(self, method, session=None, **keys):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": keys}
        message |= {"sessionId": session} if session else {}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        return self.wait_for("id", self._calls)["result"]

    def wait_for(self, key, value):
        while not (found := [event for event in self.events if event.get(key) == value]):
            assert select.select([self._process.stdout], [], [], 90)[0], "the browser is silent"
            more = self._process.stdout.read(2**20)
            assert more, "the browser ended"
            *whole, self._unread = (self._unread + more).split(b"\0")
            self.events += map(json.loads, whole)
        return found[0]


@pytest.fixture
def browser(tmp_path):
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (program := next(filter(None, found), None)) or os.name != "posix":
        assert "RUINDIST_TEST_BROWSER" not in os.environ, "there is no Chromium on PATH"
        pytest.skip("there is no Chromium on PATH")
    flags = [*_FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # it will not start as root otherwise
    words = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(words, start_new_session=True, **pipes) as process:
        yield Browser(process)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def test_names_are_text_images_decode_and_nothing_is_requested(browser, tmp_path):
    title = "</title><script>document.title = 1</script>"
    report(oddly_named(), path := tmp_path / "report.html", title=title)
    target = browser.call("Target.createTarget", url="about:blank")
    tab = browser.call("Target.attachToTarget", flatten=True, **target)["sessionId"]
    for domain in ("Page", "Network", "Log"):
        browser.call(f"{domain}.enable", tab)
    phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.call("Emulation.setDeviceMetricsOverride", tab, **phone)
    browser.events.clear()
    browser.call("Page.navigate", tab, url=path.as_uri())
    browser.wait_for("method", "Page.loadEventFired")
    look = {"expression": _LOOK, "awaitPromise": True, "returnByValue": True}
    seen = browser.call("Runtime.evaluate", tab, **look)["result"]["value"]

    assert seen["title"] == title
    assert all(name in seen["text"] for name in NAMES)
    assert {*NAMES[:4], r"two\nlines"} <= set(seen["labels"])
    assert seen["active"] == 0
    assert len(seen["images"]) == 2
    assert all(width > 0 and "Probability of ruin" in alt for width, alt in seen["images"])
    assert seen["overflow"] <= 0

    def events(method):
        return [event["params"] for event in browser.events if event.get("method") == method]

    urls = [event["request"]["url"] for event in events("Network.requestWillBeSent")]
    assert [url for url in urls if not url.startswith("data:")] == [path.as_uri()]
    assert not events("Log.entryAdded")  # such as a load that the policy refused
