"""The labeling page in a real browser."""

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.browser import browser
from tests.support.processes import WorkerProcess, wait_for

HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script>\n' + "W" * 3000


@pytest.fixture
def tab(tmp_path):
    with browser(tmp_path) as opened:
        yield opened


def started(url, token=None, **options):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    http = httpx.Client(base_url=f"{url}/v1/studies/", headers=headers, trust_env=False)
    http.put("s", json=options).raise_for_status()
    http.post("s/items", json=[{"item": str(n), "payload": f"{n} {HOSTILE}"} for n in range(3)])
    http.post("s/start").raise_for_status()
    return http


def next_item(tab):
    wait_for(lambda: tab.value("document.querySelector('#skip')?.disabled === false"))
    return tab.value("document.querySelector('#text').textContent")


def answers(redis, stream):
    return [(each["item"], each["vote"], each["voter"]) for _, each in redis.client.xrange(f"streamest:{{s}}:{stream}")]


def test_a_voter_answers_by_key_and_sees_only_text(redis, processes, tab):
    url = WorkerProcess(processes, redis.url).url
    http, given = started(url, budget=30, panel=3), []
    tab.open(f"{url}/label?study=s&question=%3Cb%3ESpam%3F")
    tab.fill("#voter", "Zoë")
    tab.tap("form button")
    for key, vote in (("y", "yes"), ("N", "no"), ("s", "skip")):
        item, _, rest = next_item(tab).partition(" ")
        assert rest == HOSTILE
        tab.press("n", autoRepeat=True)
        tab.press("y", modifiers=2)
        tab.press(key)
        given.append((item, vote, "Zoë"))
    tab.shows("Nothing for you just now")
    assert answers(redis, "votes") == given
    assert tab.value("[document.title == '1', document.querySelectorAll('img, b').length]") == [False, 0]

    tab.tap("#leave")
    tab.fill("#voter", "bob")
    tab.tap("form button")
    next_item(tab)
    assert not any(word in tab.value("document.body.innerText") for word in ("Zoë", "%", "refine"))
    # Closing the page hands its request back.
    tab.open("about:blank")
    wait_for(lambda: len(http.post("s/claims", json={"count": 9, "hold": 0.01}).json()["requests"]) == 3)


def test_the_expert_needs_the_token_and_answers_on_a_phone(redis, processes, tab):
    url = WorkerProcess(processes, redis.url, "--token", "secret").url
    started(url, "secret", checks=3)
    tab.resize(360, 640, phone=True)
    tab.open(f"{url}/label?study=s&expert&voter=dr")
    for token, complaint in (("", "needs its token"), ("guess", "token is wrong")):
        tab.fill("#token", token)
        tab.tap("form button")
        tab.shows(complaint)
    tab.fill("#token", "secret")
    tab.tap("form button")
    for _ in range(3):
        next_item(tab)
        assert tab.value("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [360, 640]
        tab.tap("#no")
    tab.shows("The study is done")
    assert sorted(answers(redis, "verdicts")) == [(str(n), "no", "dr") for n in range(3)]


def test_a_page_of_another_origin_cannot_post(redis, processes, tab):
    url, other = (WorkerProcess(processes, redis.url).url for _ in range(2))
    started(url, budget=30, panel=3)
    tab.call("Page.setBypassCSP", enabled=True)
    script = """fetch("%s/v1/studies/s/votes", {
        method: "POST", mode: "%s", body: '{"item": "0", "vote": "y", "voter": "x"}',
        headers: {"Content-Type": "application/json", "Streamest-Page": "label"},
    }).then(() => "sent", () => "blocked")"""
    tab.open(f"{other}/label")
    assert [tab.value(script % (url, mode)) for mode in ("cors", "no-cors")] == ["blocked", "sent"]
    assert answers(redis, "votes") == []
    tab.open(f"{url}/label")
    tab.value(script % (url, "cors"))
    assert answers(redis, "votes") == [("0", "yes", "x")]


def test_each_label_has_a_key_and_stays_text_in_pages_and_metrics(redis, processes, tab):
    url, labels = WorkerProcess(processes, redis.url).url, ['<img src=x>"\\', "Fine", "s"]
    http = started(url, checks=3, labels=labels, question="<b>Which?")
    assert "use '<img" in http.post("s/verdicts", json={"item": "0", "vote": True}).json()["error"]
    redis.client.xadd("streamest:{s}:verdicts", {"item": "0", "vote": "yes", "voter": "x"})
    tab.open(f"{url}/label?study=s&expert&voter=dr")
    tab.tap("form button")
    for key in "132":
        next_item(tab)
        tab.shows("<b>Which?")
        tab.press("y")
        tab.press(key)
    tab.shows("The study is done")
    assert [vote for _, vote, _ in answers(redis, "verdicts")[1:]] == [labels[0], "s", "Fine"]
    assert http.get("s").json()["rejected_by_reason"] == {"malformed": 1}
    metrics = {
        sample.labels["label"]: sample.value
        for family in text_string_to_metric_families(httpx.get(f"{url}/metrics", trust_env=False).text)
        for sample in family.samples
        if family.name == "streamest_class_estimate_ratio"
    }
    assert metrics == pytest.approx(dict.fromkeys(labels, 1 / 3))
    tab.open(f"{url}/")
    tab.shows(f"Class {labels[0]}")
    assert tab.value("document.querySelectorAll('img, b').length") == 0
