"""Runs the embedded server for as long as any command uses it. A script: keeper.py USERS SCRATCH SERVER...

Each user holds a shared lock on the file USERS. The kernel drops that lock however the user ends, so
winning the exclusive lock means that the last one is gone. Holding it through the shutdown makes a new
user wait for the data to be on disk.
"""

import ctypes
import errno
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time

_PR_SET_PDEATHSIG = 1
_ROOM = 2**18
# A server that fails this often in a row, each time within this long, cannot start.
_TRIES, _STARTED_SECONDS = 2, 30.0


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def has_room(folder: str | os.PathLike[str]) -> bool:
    """Returns whether the disk has room. It finds out by writing, as a quota does not show in the free space."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_ROOM))
    except OSError as error:
        return error.errno not in (errno.ENOSPC, errno.EDQUOT)
    return True


def _ends(server: subprocess.Popen[bytes]) -> bool:
    try:
        server.wait(2)
    except subprocess.TimeoutExpired:
        return False
    return True


def keep(users_path: str, scratch: str, command: list[str]) -> int:
    import fcntl

    users, folder = os.open(users_path, os.O_RDWR), os.path.dirname(users_path)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    def end_with_the_last_user() -> None:
        fcntl.flock(users, fcntl.LOCK_EX)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    server, failures = None, 0
    try:
        threading.Thread(target=end_with_the_last_user, daemon=True).start()
        while True:
            began = time.monotonic()
            # The server inherits the lock that says that one is running.
            server = subprocess.Popen(command, close_fds=False, preexec_fn=_end_with_parent)
            # It exits when it cannot write, which passes. It may also be killed, or be unable to start at all.
            code, full = server.wait(), not has_room(folder)
            failures = failures + 1 if code > 0 and not full and time.monotonic() - began < _STARTED_SECONDS else 0
            if code == 0 or failures == _TRIES:
                return code
            time.sleep(0.5)
            while not has_room(folder):
                time.sleep(0.5)
    except SystemExit:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if server:
            server.terminate()
            # It refuses to end while it cannot save.
            while not _ends(server):
                if not has_room(folder):
                    server.kill()
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)
    return 0


if __name__ == "__main__":
    sys.exit(keep(sys.argv[1], sys.argv[2], sys.argv[3:]))
