"""The terminal, the notebook, the report and the page lay out the same view, for each kind of study and of file."""

import asyncio
import copy
import pickle
import re
from html import unescape

import pytest

import streamest
from streamest.answer.spelling import PYTHON
from streamest.lab.live import answer_until_done
from streamest.store.server import open_server
from streamest.store.studies import StoredStudy
from streamest.study.reporting.view import Wording
from tests.support.browser import browser
from tests.support.live import background, create, status_when
from tests.support.processes import ROOT, Processes, RedisProcess, WorkerProcess, run, wait_for

DAY = 86_400
LABELS = ("spam", "<b>scam", "fine")
VOTES, GOLD = ROOT / "examples/votes.csv", ROOT / "examples/gold.csv"


def _label(number):
    return LABELS[min(number % 5, 2)]


def _skipping(number):
    return None if number % 10 == 3 else number % 4 == 0


# Each is the arguments of a call, and what its view must say.
CALLS = {
    "crowd": (
        {"judge": lambda n: n % 10 == 0, "budget": 300, "method": "majority", "threshold": "50%"},
        ["Below the threshold of 50%.", "from the filter to refinement"],
    ),
    "one-model": (
        {"judge": lambda n: n % 2 == 0, "budget": 60, "panel": 1, "score": lambda n: n % 2},
        ["is the share of items whose vote is yes", "Each band of scores"],
    ),
    "classes": (
        {"judge": _label, "expert": _label, "budget": 80, "checks": 30, "panel": 1, "labels": LABELS, "segment": bool},
        ["precision of a vote for 'spam'", "recall of a vote for 'spam'", "class <b>scam"],
    ),
    "grades": (
        {"judge": lambda n: 3 + n % 3, "budget": 80, "panel": 1, "scale": (1, 5), "finite": True},
        ["3.99 is the mean grade from 1 to 5", "3.99 to 3.99"],
    ),
    "skips": (
        {"expert": _skipping, "checks": 80, "finite": True, "skip_flood": None},
        ["80 enrolled, 72 labeled", "8 items never got the answers"],
    ),
    "rare": (
        {"expert": lambda n: n == 0, "checks": 5, "weight": [1, 24_999, 0, 0, *[0] * 76], "pool_size": 2_000_000},
        ["0.004% is the share of the weight"],
    ),
}
OTHERS = {
    "pairs": ["from up to 120 calls of the judge", "120 of 120 calls requested", "+50.00 points is B less A"],
    "observer": ["120 read"],
    "standing": ["in the window of 1970-01-03 UTC", "Each class over the last 2 windows", "Finished windows (2)"],
}


async def _observe(server):
    stored = await create(server, "observer", observe=True, overlap=3, method="majority")
    votes = [("item", str(n), "vote", str(n % 4 == 0), "voter", voter) for n in range(40) for voter in "abc"]
    await stored.append("votes", votes)
    await status_when(stored, lambda status: status.items_counted == 40)


class _ByName:
    def verdict(self, request):
        return request.item.partition("-")[0]


async def _stand(server, redis):
    """Its second class goes from none to half of the items, and its third window has only begun."""
    stored = await create(server, "standing", checks=40, window="1d", labels=LABELS, threshold=0.5)

    def enroll(day, labels):
        for number in range(40):
            fields = {"item": f"{labels[number % len(labels)]}-{day}-{number}", "segment": f"day{day}"}
            redis.client.xadd(stored.keys("items"), fields, id=f"{day * DAY * 1000 + number}-0")

    async with background(lambda: answer_until_done(stored, _ByName(), lambda status: None)):
        for day, labels in ((1, ["spam", "fine"]), (2, ["spam", "<b>scam", "<b>scam", "fine"])):
            await stored.pause()
            enroll(day, labels)
            await stored.resume()
            await status_when(stored, lambda status, day=day: status.trend and status.trend.windows == day)
    enroll(3, ["spam"])
    await status_when(stored, lambda status: status.window_start == 3 * DAY and status.checks)


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A server with a study of each kind, the results of the calls, and the text of each study's part of the page."""
    with Processes(tmp_path_factory.mktemp("views")) as processes:
        redis = RedisProcess(processes, "valkey")
        results = {
            name: streamest.measure(range(80), name=name, redis=redis.url, **options)
            for name, (options, _) in CALLS.items()
        }
        sides = [(n, False) for n in range(60)], [(n, None if n % 2 else True) for n in range(60)]
        results["pairs"] = streamest.compare(
            *sides, lambda one: bool(one[1]), budget=120, name="pairs", redis=redis.url
        )
        worker = WorkerProcess(processes, redis.url)

        async def others():
            async with open_server(redis.url) as server:
                await _observe(server)
                await _stand(server, redis)

        asyncio.run(others())
        with browser(processes.folder) as tab:
            texts = {}
            for name in (*results, "observer", "standing"):
                tab.open(f"{worker.url}/?study={name}")
                wait_for(lambda name=name: tab.value("document.querySelector('section h2')?.textContent") == name, 30)
                tab.value("document.querySelectorAll('details').forEach((each) => (each.open = true))")
                texts[name] = tab.value("document.querySelector('section').outerHTML")
        yield redis.url, results, texts


def squeezed(text):
    """Front ends break lines and start sentences their own way."""
    return "".join(text.split()).lower()


def text_in(html):
    assert "<b>scam" not in html
    return unescape(re.sub(r"<style>.*?</style>|<svg.*?</svg>|<[^>]*>", " ", html, flags=re.DOTALL))


def texts_of(view):
    """Every text that each front end must show. A row of a table counts as one."""
    headline = view.headline
    yield from (headline.estimate, headline.about, headline.interval) if headline else [view.no_headline]
    yield from (view.opening, view.decision_text, view.question, *view.notes, *view.hints)
    yield from (fact.name + fact.text for fact in view.facts)
    yield from (notice.message for notice in view.warnings)
    for table in view.tables:
        yield from (table.title, *map("".join, [table.header, *table.rows]))


def check_shows(shown, view, under_way=True):
    """It has all that the view says, and no figure that the view lacks."""
    views = [view, view.under_way] if under_way and view.under_way else [view]
    texts = [text for each in views for text in texts_of(each)]
    assert [text for text in texts if squeezed(text) not in squeezed(shown)] == []
    cells = [cell for each in views for table in each.tables for row in table.rows for cell in row]
    figures = set(re.findall(r"\d+\.\d+%", shown)) - set(re.findall(r"\d+\.\d+%", " ".join(texts + cells)))
    assert figures == set()


async def _stored_view(url, name):
    async with open_server(url) as server:
        stored = StoredStudy(server, name)
        status = await stored.status()
        return status, Wording(status).view(await stored.windows())


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")


def test_every_kind_of_study_reads_the_same_everywhere(place, tmp_path, subtests):
    url, results, page = place
    for name, said in {**{name: said for name, (_, said) in CALLS.items()}, **OTHERS}.items():
        with subtests.test(name):
            status, view = asyncio.run(_stored_view(url, name))
            report = tmp_path / f"{name}.html"
            assert run("report", name, report, "--redis", url).returncode == 0
            terminal, reported = run("status", name, "--redis", url).stdout, text_in(report.read_text())
            check_shows(terminal, view)
            check_shows(text_in(page[name]), view)
            check_shows(reported, view, under_way=False)
            # A status alone has no history of its windows.
            assert [table for table in view.tables if table.title != "The latest windows"] == status.view().tables
            check_shows(text_in(status._repr_html_()), status.view().spelled(PYTHON))
            for shown in (reported, text_in(page[name])):
                assert [text for text in said if squeezed(text) not in squeezed(shown)] == []
            if result := results.get(name):
                result.report(report)
                for html in (result._repr_html_(), report.read_text()):
                    check_shows(text_in(html), result.view().spelled(PYTHON))
                assert (result.figure, result.view().tables) == (status.figure, view.tables)
                assert result.view().headline.estimate == view.headline.estimate

    assert not {"filter", "refine"} & set(re.findall(r"filter|refine", page["observer"]))
    grades = results["grades"]
    assert (grades.figure.estimate, grades.estimate) == pytest.approx((3.9875, 2.9875 / 4))

    # The report of the standing study has the second window's figure, segment and items, and none of the third's.
    reported = text_in((tmp_path / "standing.html").read_text())
    assert squeezed("25.00% is the share of items that the expert would label 'spam' in the window") in squeezed(
        reported
    )
    assert re.findall(r"spam-(\d)-\d+", reported) == ["2"] * 10
    assert ("day2" in reported, "day3" in reported) == (True, False)
    assert re.search(r"<b>scam\s+25.00%.*\+50.00 points.*?up", text_in(page["standing"]))
    check_shows(run("trend", "standing", "--redis", url).stdout, asyncio.run(_trend(url)).view())


async def _trend(url):
    async with streamest.connect(url) as client:
        return await (await client.study("standing")).trend()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"panel": 3, "threshold": "30%", "question": "Is it <b>scam?"},
        {"truth": GOLD},
        {"classes": True, "panel": 1},
    ],
    ids=str,
)
def test_a_file_reads_the_same_everywhere(options, tmp_path):
    found = streamest.estimate(VOTES, **options)
    flags = [word for name, value in options.items() for word in (f"--{name}", value) if word is not True]
    check_shows(run("estimate", VOTES, *flags).stdout, found.view())
    found.report(report := tmp_path / "report.html")
    for html in (found._repr_html_(), report.read_text()):
        check_shows(text_in(html), found.view().spelled(PYTHON))
        assert "--" not in text_in(html)
    assert f"{found.figure.estimate:.2%} ({found.figure.low:.2%} to {found.figure.high:.2%}" in str(found)
    assert {copy.copy(found).view() == found.view(), pickle.loads(pickle.dumps(found)).view() == found.view()} == {True}


def test_classes_have_a_view_with_their_threshold_and_question(tmp_path):
    votes = [{"item": number, "vote": "abc"[min(number % 4, 2)]} for number in range(80)]
    found = streamest.estimate(votes, classes=True, panel=1, threshold="40%", question="Which?")
    found.report(report := tmp_path / "report.html")
    for html in (found._repr_html_(), report.read_text()):
        check_shows(text_in(html), found.view().spelled(PYTHON))
        assert ("threshold of 40%" in html, "Which?" in html) == (True, True)
    assert (found.figure.estimate, found.classes[0].label) == (0.5, "c")
