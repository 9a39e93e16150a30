import json
import os
import subprocess
from base64 import b64decode
from contextlib import contextmanager

from tests.support.processes import PATIENCE, tool, wait_for

_QUIET = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
_QUIET += ["--disable-component-update", "--disable-sync", "--no-proxy-server"]


def _command(folder):
    # Chromium refuses to run as root with its sandbox on.
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    return [tool("chromium"), *_QUIET, *as_root, f"--user-data-dir={folder}/chromium"]


def chromium(folder, *arguments):
    command = [*_command(folder), "--virtual-time-budget=3000", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True).stdout


class Tab:
    """Driven through the DevTools protocol, whose messages on the pipe end with a zero byte."""

    def __init__(self, process):
        self._process, self._unread, self._count, self._session = process, b"", 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)

    def call(self, method, **params):
        self._count += 1
        self._process.stdin.write(
            json.dumps({"id": self._count, "method": method, "params": params} | self._session).encode() + b"\0"
        )
        while True:
            while b"\0" not in self._unread:
                more = self._process.stdout.read(2**20)
                assert more, "the browser has ended"
                self._unread += more
            text, _, self._unread = self._unread.partition(b"\0")
            if (message := json.loads(text)).get("id") == self._count:
                return message.get("result", {})

    def value(self, script):
        return (
            self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
            .get("result", {})
            .get("value")
        )

    def go(self, url):
        self.call("Page.navigate", url=url)

    def open(self, url):
        self.go(url)
        wait_for(lambda: self.value("document.readyState == 'complete' && location.href") == url)

    def shows(self, text):
        return wait_for(lambda: text in (self.value("document.body.innerText") or ""))

    def press(self, key, control=False):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key, modifiers=2 * control)

    def _click(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def tap(self, selector):
        box = self.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        self._click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def fill(self, selector, text):
        self.value(f"document.querySelector({selector!r}).value = {json.dumps(text)}")

    def resize(self, width, height, phone=False):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=phone)
        self.call("Emulation.setTouchEmulationEnabled", enabled=phone)

    def picture(self):
        return b64decode(self.call("Page.captureScreenshot")["data"])


@contextmanager
def browser(folder):
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *_command(folder), "--remote-debugging-pipe"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()
