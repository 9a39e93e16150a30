"""A tab of Firefox, with the methods of Chromium's. It is driven by Marionette: JSON messages after their length."""

import json
import socket
import subprocess
from base64 import b64decode
from contextlib import closing, contextmanager, suppress

from tests.support.browser import Tab
from tests.support.processes import PATIENCE, free_port, tool, wait_for

_KEYS = {"Backspace": "\ue003", "Control": "\ue009"}


class FirefoxTab(Tab):
    def __init__(self, connection):
        self._stream = connection.makefile("rwb")
        self._read()
        self.call("NewSession", unhandledPromptBehavior="accept")

    def _read(self):
        length = b""
        while (digit := self._stream.read(1)) != b":":
            assert digit, "the browser has ended"
            length += digit
        return json.loads(self._stream.read(int(length)))

    def call(self, method, **params):
        message = json.dumps([0, 1, f"WebDriver:{method}", params]).encode()
        self._stream.write(b"%d:%b" % (len(message), message))
        self._stream.flush()
        return self._read()[3] or {}

    def value(self, script):
        return self.call("ExecuteScript", script=f"return (\n{script}\n)", args=[]).get("value")

    def go(self, url):
        self.call("Navigate", url=url)

    def _perform(self, kind, *actions):
        self.call("PerformActions", actions=[{"type": kind, "id": kind, "actions": actions}])

    def press(self, key, control=False):
        keys = [_KEYS.get(each, each) for each in ["Control"] * control + [key]]
        self._perform("key", *({"type": kind, "value": each} for kind in ("keyDown", "keyUp") for each in keys))

    def _click(self, x, y):
        presses = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        self._perform("pointer", {"type": "pointerMove", "x": round(x), "y": round(y)}, *presses)
        # Or the next click would be the second half of a double one.
        self.call("ReleaseActions")

    def resize(self, width, height, phone=False):
        """Its window has a least width, and no touch."""
        self.call("SetWindowRect", width=width, height=height + self.value("outerHeight - innerHeight"))

    def picture(self):
        return b64decode(self.call("TakeScreenshot", full=False)["value"])


@contextmanager
def firefox(folder):
    (profile := folder / "firefox").mkdir()
    (profile / "user.js").write_text(f'user_pref("marionette.port", {(port := free_port())});')

    def connected():
        with suppress(ConnectionError):
            return socket.create_connection(("127.0.0.1", port), PATIENCE)

    command = tool("firefox-esr"), "--headless", "--marionette", "--no-remote", "--profile", profile
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            with closing(wait_for(connected)) as connection:
                yield FirefoxTab(connection)
        finally:
            process.terminate()
