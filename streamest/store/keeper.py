"""Runs the embedded server for as long as any command uses it. A script: keeper.py USERS SCRATCH SERVER...

Each user holds a shared lock on the file USERS. The kernel drops that lock however the user ends, so
winning the exclusive lock means that the last one is gone. Holding it through the shutdown makes a new
user wait for the data to be on disk.
"""

import ctypes
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import time

_PR_SET_PDEATHSIG = 1


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def keep(users_path: str, scratch: str, command: list[str]) -> int:
    users = os.open(users_path, os.O_RDWR)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    def start() -> subprocess.Popen[bytes]:
        # The server inherits the lock that says that one is running.
        return subprocess.Popen(command, close_fds=False, preexec_fn=_end_with_parent)

    server = start()

    def on_exit(*_: object) -> None:
        nonlocal server
        if server.poll() is None:
            return
        if server.returncode >= 0:
            sys.exit(server.returncode)
        # Killed from outside while still in use.
        time.sleep(0.5)
        server = start()

    signal.signal(signal.SIGCHLD, on_exit)
    try:
        on_exit()
        fcntl.flock(users, fcntl.LOCK_EX)
    finally:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        server.terminate()
        server.wait()
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)
    return 0


if __name__ == "__main__":
    sys.exit(keep(sys.argv[1], sys.argv[2], sys.argv[3:]))
