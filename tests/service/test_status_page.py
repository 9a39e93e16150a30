"""The status page in a real browser."""

import signal

import httpx
import pytest

from tests.service.test_label_page import nginx
from tests.support.processes import WorkerProcess, wait_for

NAMES = "[...document.querySelectorAll('.study a')].map((each) => each.textContent)"
FITS = "document.documentElement.scrollWidth <= document.documentElement.clientWidth"


def labeled(http, study, vote, count, **options):
    """A study that takes these votes as they come."""
    http.put(study, json={"observe": True, "panel": 1} | options).raise_for_status()
    more(http, study, vote, range(count))


def more(http, study, vote, numbers):
    http.post(f"{study}/votes", json=[{"item": str(n), "vote": vote} for n in numbers]).raise_for_status()


def client(url):
    return httpx.Client(base_url=f"{url}/v1/studies/", trust_env=False)


def test_the_list_has_every_study_with_the_worst_first_and_each_has_a_page(redis, processes, tab):
    url = WorkerProcess(processes, redis.url).url
    with client(url) as http:
        for number in range(13):
            http.put(f"a{number:02}", json={"checks": 5}).raise_for_status()
        labeled(http, "zz", "yes", 60, threshold="5%", question="W" * 400)
    tab.resize(360, 640, phone=True)
    tab.open(f"{url}/")
    tab.shows("above 5%")
    assert tab.value(NAMES) == ["zz", *(f"a{number:02}" for number in range(13))]
    assert tab.value(FITS)
    tab.tap(".study a")
    tab.shows("W" * 400)
    assert tab.value("location.href") == f"{url}/?study=zz"
    assert tab.value(FITS)
    tab.open(f"{url}/?study=%3Cb%3Enone")
    wait_for(lambda: "<b>none" in tab.value("document.querySelector('#problem').textContent"))


@pytest.mark.long
def test_a_redraw_keeps_the_focus_and_the_selection_and_stale_figures_say_so(redis, processes, tab):
    worker = WorkerProcess(processes, redis.url)
    address = nginx(processes, f"server {{ listen 8080; location / {{ proxy_pass {worker.url}; }} }}", worker.url)
    with client(worker.url) as http:
        labeled(http, "s", "no", 40, question="Is it spam?")
        tab.resize(800, 300)
        tab.open(f"http://{address}/?study=s")
        tab.shows("from 40 votes")
        tab.value("document.querySelector('h2 a').focus()")
        tab.value("getSelection().selectAllChildren(document.querySelector('section > p'))")
        focused = tab.value("document.activeElement.outerHTML")
        more(http, "s", "yes", range(40, 140))
        tab.shows("from 140 votes")
    assert tab.value("[document.activeElement.outerHTML, String(getSelection()).trim()]") == [focused, "Is it spam?"]
    assert tab.value("document.querySelectorAll('.estimate').length") == 1

    tab.value("scrollTo(0, 9999)")
    worker.process.send_signal(signal.SIGSTOP)
    tab.shows("the worker does not answer")
    assert (
        tab.value("[scrollY > 50, document.querySelector('#problem').getBoundingClientRect().top >= 0]") == [True] * 2
    )
    assert float(tab.value("getComputedStyle(document.querySelector('main')).opacity")) < 1
    worker.process.kill()
    tab.shows("a proxy answered 502")
