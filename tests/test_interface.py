"""What an editor, a type checker and `--help` make of the public interface."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields

import pytest

import streamest
from scripts import keywords
from streamest.answer.spelling import JSON, PYTHON, SWITCHES, TOML
from streamest.answer.words import percent
from streamest.study.options.given import PaperOptions
from tests.support.processes import PATIENCE, ROOT, run

PROGRAM = """
import streamest

async def main() -> float | None:
    found = streamest.measure([1], bool, budget=10, panel=3, threshold="5%", scale=(1, 5), labels=["a", "b"])
    apart: streamest.Figure = streamest.compare([1], [2], expert=bool, checks=10, threshold=-0.02).figure
    share: float | None = streamest.estimate("v.csv", truth=found, positive="spam", vote_column=3).estimate
    streamest.estimate("v.csv", classes=True).report("classes.html")
    async with streamest.connect() as client:
        study = await client.create("s", budget=100, window="1d", method="walk")
        await study.enroll([streamest.Item("a")], payload_column="text")
        await client.create("s", budgte=100)  # wrong
        await client.create("s", method="wlak")  # wrong
    streamest.measure([1], bool, budgte=10)  # wrong
    streamest.measure([1], bool, panel="three")  # wrong
    streamest.measure([1], bool, window="1d")  # wrong
    streamest.compare([1], [2], concurrency="many")  # wrong
    streamest.estimate("v.csv", pannel=1)  # wrong
    streamest.mesure  # wrong
    try:
        return share or apart.low
    except streamest.errors.InvalidInput:
        return None
"""


def test_strict_mypy_finds_each_wrong_keyword_and_nothing_else(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", program]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE).stdout
    wrong = {number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"program.py:(\d+): error", said))) == wrong, said


def test_the_keywords_are_those_of_the_options():
    assert keywords.PATH.read_text() == keywords.source(), "run: make keywords"


@pytest.mark.parametrize("call", [streamest.measure, streamest.compare, streamest.estimate, streamest.Client.create])
def test_a_notebook_sees_the_keywords_with_their_defaults(call):
    seen = inspect.signature(call).parameters
    assert (seen["panel"].default, seen["threshold"].default, seen["confidence"].default) == (None, None, 0.95)


def test_the_root_offers_the_api_without_loading_it():
    assert all(getattr(streamest, name) for name in streamest.__all__)
    code = "import sys, streamest; print(streamest.__version__, 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [streamest.__version__, "False"]
    assert run("--version").stdout.strip() == streamest.__version__
    assert f"newTag: {streamest.__version__}" in (ROOT / "k8s/base/kustomization.yaml").read_text()


@pytest.mark.parametrize("command", ["create", "plan", "simulate", "replay"])
def test_the_papers_options_come_last(command):
    *_, last = run(command, "--help").stdout.split("╭")
    flags = {"--" + field.name.replace("_", "-") for field in fields(PaperOptions)}
    assert set(re.findall(r"^│ (--[a-z-]+)", last, re.MULTILINE)) == {*flags, "--rates-from"}


def test_the_switches_are_the_options_without_a_value():
    kinds = [kind for own, _ in keywords.KINDS.values() for kind in own]
    switches = {field.name for kind in kinds for field in fields(kind) if field.default is False}
    assert switches | {"classes"} == SWITCHES


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("--max-votes is 0; raise --pool-size.", "max_votes is 0; raise pool_size=."),
        ("add --panel 1 --checks N, or drop --finite.", "add panel=1, checks=N, or drop finite=True."),
        ("drop --method and --groups, or use --method tuned.", 'drop method= and groups=, or use method="tuned".'),
        ("the tool's figure; add --where errored=false.", 'the tool\'s figure; add where="errored=false".'),
        ("add --negative '' for the label '--skip'.", "add negative='' for the label '--skip'."),
        ("run: streamest give-up a.b --older-than 1h", "run: streamest give-up a.b --older-than 1h"),
        ("a--b.csv has -- in it", "a--b.csv has -- in it"),
    ],
)
def test_python_spells_an_option_as_a_keyword_and_leaves_text_and_commands(message, in_python):
    assert PYTHON(message) == in_python == PYTHON(in_python)


def test_a_file_and_a_body_spell_options_their_way():
    message = "add --max-votes 5 or drop --finite."
    assert (TOML(message), JSON(message)) == (
        "add max_votes = 5 or drop finite = true.",
        'add "max_votes": 5 or drop "finite": true.',
    )


def test_a_python_caller_reads_no_flag():
    with pytest.raises(streamest.errors.InvalidInput, match=r"^concurrency is 0;"):
        streamest.measure([1], bool, budget=100, concurrency=0)
    with pytest.raises(streamest.errors.InvalidInput, match=r"no --panel file\.csv"):
        streamest.estimate("no --panel file.csv")
    with pytest.raises(streamest.errors.InvalidInput, match=r"add truth=FILE or panel=N, or drop finite=True"):
        streamest.estimate(ROOT / "examples/votes.csv", finite=True)


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0.00%"),
        (4e-5, "0.004%"),
        (4e-7, "0.00004%"),
        (0.125, "12.50%"),
        (0.99996, "99.996%"),
        (1 - 1e-16, "100.00%"),
    ],
)
def test_no_share_is_rounded_to_none_or_all(share, text):
    assert percent(share) == text
