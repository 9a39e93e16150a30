import os
import subprocess

from tests.support.processes import tool

_QUIET = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
_QUIET += ["--disable-component-update", "--disable-sync", "--virtual-time-budget=3000"]


def chromium(folder, *arguments):
    # Chromium refuses to run as root with its sandbox on.
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [tool("chromium"), *_QUIET, *as_root, f"--user-data-dir={folder}/chromium", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
