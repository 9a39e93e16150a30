"""Users' text that is too long for a cell, or that could steer a terminal."""

import json
import os
import pty
import subprocess

import openpyxl
import pytest

from tests.support.processes import STREAMEST, run

STEERING = "a\x1b]0;title\x07\x9b31m\u202eb"


def started(redis, tmp_path, item):
    (items := tmp_path / "items.jsonl").write_text(json.dumps(item))
    for command in (("create", "s", "--checks", 1), ("enroll", "s", items), ("start", "s")):
        done = run(*command, "--redis", redis.url)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_a_terminal_gets_escapes_and_a_pipe_the_id_itself(redis, tmp_path, format):
    started(redis, tmp_path, {"item": STEERING})
    command, (ours, theirs) = ["export", "s", "--format", format, "--redis", redis.url], pty.openpty()
    subprocess.run([*STREAMEST, *command], stdout=theirs, check=True)
    shown = os.read(ours, 9999).decode()
    for end in (ours, theirs):
        os.close(end)
    assert json.dumps(STEERING) in shown
    assert "\x9b31m\u202e" in run(*command).stdout


@pytest.mark.parametrize(
    "text", ["x" * 40_000, "\x01" * 6000, "y" * 30_000 + "😀" * 2000], ids=["long", "escaped", "wide"]
)
def test_a_payload_that_no_cell_holds_is_cut_and_both_ends_say_so(redis, tmp_path, text):
    started(redis, tmp_path, {"item": "a", "payload": text})
    done = run("hand-out", "s", sheet := tmp_path / "round.xlsx", "--expert", "--redis", redis.url)
    assert (done.returncode, "was cut" in done.stdout) == (0, True)
    cell = openpyxl.load_workbook(sheet).active["B2"].value
    assert cell.startswith("[Cut to")
    assert cell.endswith("holds no more.]")
    assert 30_000 < len(cell.encode("utf-16-le")) / 2 <= 32_767
