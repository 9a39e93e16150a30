"""The labeling page in a real browser."""

import json
import signal
import socket
import time

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import WorkerProcess, example, free_port, run, tool, wait_for

HOSTILE = '<img src=x onerror="document.title=1"><script>document.title=1</script>\n' + "W" * 3000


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


def type_quickly(tab, *keys):
    tab.value(f"{json.dumps(keys)}.map((key) => document.dispatchEvent(new KeyboardEvent('keydown', {{key}})))")


def begin(tab, url):
    tab.open(f"{url}/label?study=s&voter=ann")
    tab.tap("form button")
    return next_item(tab)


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
        tab.value("document.dispatchEvent(new KeyboardEvent('keydown', {key: 'n', repeat: true}))")
        tab.press("y", control=True)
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
    # A study of checks alone has no other work, so nobody need tick the box.
    tab.open(f"{url}/label?study=s&voter=dr&question={'Is%20it%20so%3F%20' * 150}")
    for token, complaint in (("", "needs its token"), ("guess", "token is wrong")):
        tab.fill("#token", token)
        tab.tap("form button")
        tab.shows(complaint)
    tab.fill("#token", "secret")
    tab.tap("form button")
    for _ in range(3):
        next_item(tab)
        width, height = tab.value("[innerWidth, innerHeight]")
        assert tab.value("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [
            width,
            height,
        ]
        assert width <= 500
        assert tab.value("document.querySelector('#text').clientHeight") > height / 3
        tab.tap("#no")
    tab.shows("The study is done")
    assert sorted(answers(redis, "verdicts")) == [(str(n), "no", "dr") for n in range(3)]


def test_a_page_of_another_origin_cannot_post(redis, processes, tab):
    url, other = (WorkerProcess(processes, redis.url).url for _ in range(2))
    started(url, budget=30, panel=3)
    script = """fetch("%s/v1/studies/s/votes", {
        method: "POST", mode: "%s", body: '{"item": "0", "vote": "y", "voter": "x"}',
        headers: {"Content-Type": "application/json", "Streamest-Page": "label"},
    }).then(() => "sent", () => "blocked")"""
    # This page has no policy of its own that would stop the call.
    tab.open(f"{other}/healthz")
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
    tab.open(f"{url}/?study=s")
    tab.shows(f"class {labels[0]}")
    assert tab.value("document.querySelectorAll('img, b').length") == 0


def nginx(processes, server, worker):
    port, folder = free_port(), processes.folder
    (folder / "htpasswd").write_text("ann:{PLAIN}pw\n")
    server = server.replace("8080", f"127.0.0.1:{port}").replace("http://127.0.0.1:9464", worker)
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    start = "daemon off; master_process off; pid nginx.pid; events {}"
    (folder / "nginx.conf").write_text(f"{start} http {{ access_log off; {temporary}\n{server} }}")
    process = processes.start(tool("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr")
    wait_for(lambda: (folder / "nginx.pid").exists() or process.poll() is not None)
    assert process.poll() is None, process.log.read_text()
    return f"127.0.0.1:{port}"


def test_behind_a_proxy_a_worker_without_a_token_gives_no_payload_and_takes_no_command(redis, processes):
    url = WorkerProcess(processes, redis.url).url
    started(url, budget=30, panel=3)
    ways = {
        "plain": "",
        "host": "proxy_http_version 1.1; proxy_set_header Host $host;",
        "forwarded": "proxy_http_version 1.1; proxy_set_header X-Forwarded-For $remote_addr;",
    }
    places = " ".join(f"location /{name}/ {{ proxy_pass {url}/; {more} }}" for name, more in ways.items())
    address = nginx(processes, f"server {{ listen 8080; {places} }}", url)
    with httpx.Client(base_url=f"http://{address}", trust_env=False) as http:
        for name in ways:
            assert http.get(f"/{name}/v1/studies/s").is_success
            for route, body in (("claims", {}), ("budget", {"budget": 999})):
                reply = http.post(f"/{name}/v1/studies/s/{route}", json=body)
                assert (reply.status_code, "behind a proxy" in reply.json()["error"]) == (403, True)


def test_the_page_works_behind_the_manuals_proxy(redis, processes, tab):
    url = WorkerProcess(processes, redis.url, "--token", "secret").url
    started(url, "secret", budget=30, panel=3)
    address = nginx(processes, example("docs/deploy.md", "nginx"), url)
    with httpx.Client(base_url=f"http://{address}/streamest", auth=("ann", "pw"), trust_env=False) as http:
        moved = http.get("/label/?study=s", follow_redirects=True)
        assert (moved.is_success, str(moved.url)) == (True, f"http://{address}/streamest/label?study=s")
        # As a browser sends it over plain HTTP to a name other than localhost.
        page = {"Origin": "http://labels.test:8080", "Host": "labels.test:8080", "Streamest-Page": "label"}
        claim = {"url": "/v1/studies/s/claims", "json": {"hold": 0.01}}
        assert http.post(**claim, headers=page).status_code == 403
        assert http.post(**claim, headers=page | {"Streamest-Token": "secret"}).json()["requests"]
    tab.go(f"http://ann:pw@{address}/streamest/label?study=s&voter=ann")
    wait_for(lambda: tab.value("document.querySelector('#voter')?.value") == "ann")
    tab.tap("form button")
    tab.shows("needs its token")
    tab.fill("#token", "secret")
    tab.tap("form button")
    next_item(tab)
    tab.press("y")
    assert wait_for(lambda: answers(redis, "votes"))[0][1:] == ("yes", "ann")


def test_an_answer_can_be_taken_back_a_second_key_does_nothing_and_a_name_has_one_spelling(redis, processes, tab):
    url = WorkerProcess(processes, redis.url).url
    http = started(url, budget=30, panel=3)
    tab.open(f"{url}/label?study=s&voter=Zo%C3%AB")
    tab.tap("form button")
    item = next_item(tab).partition(" ")[0]
    type_quickly(tab, "y", "Backspace", "n", "y")
    tab.shows("1 answered")
    assert answers(redis, "votes") == [(item, "no", "Zoë")]
    wait_for(lambda: http.get("s").json()["votes"] == 1)
    tab.tap("#leave")
    tab.fill("#voter", "ZOË ")
    tab.tap("form button")
    for _ in range(2):
        assert next_item(tab).partition(" ")[0] != item
        tab.press("y")
    tab.shows("Nothing for you just now")
    assert {voter for *_, voter in answers(redis, "votes")} == {"Zoë"}


def test_several_columns_show_as_fields_and_only_the_named_one_as_an_image(redis, processes, tab, tmp_path):
    url = WorkerProcess(processes, redis.url).url
    (tmp_path / "www").mkdir()
    (tmp_path / "www/a.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"><script>top.document.title=1</script></svg>'
    )
    host = nginx(processes, "server { listen 8080; root www; default_type image/svg+xml; }", url)
    row = {"item": "a", "<b>title": HOSTILE, "photo": f"http://{host}/a.svg", "link": f"http://{host}/a.svg"}
    (items := tmp_path / "items.json").write_text(json.dumps([row | {"other": "javascript:document.title=1"}]))
    columns = [part for name in ("<b>title", "photo", "link", "other") for part in ("--payload-column", name)]
    create = "create", "s", "--checks", 1, "--image-field", "photo", "--image-field", "other"
    for command in (create, ("enroll", "s", items, *columns), ("start", "s")):
        assert run(*command, "--redis", redis.url).returncode == 0
    tab.open(f"{url}/label?study=s&voter=dr&expert")
    tab.tap("form button")
    assert HOSTILE in next_item(tab)
    assert tab.value("[...document.querySelectorAll('dt')].map((each) => each.textContent)") == columns[1::2]
    wait_for(lambda: tab.value("document.querySelector('img').naturalWidth") == 40)
    assert tab.value("[document.title == '1', document.querySelectorAll('img, b').length]") == [False, 1]


def test_a_digit_never_stands_for_another_number(redis, processes, tab):
    url = WorkerProcess(processes, redis.url).url
    started(url, checks=3, scale="-2:10")
    begin(tab, url)
    for wrong, right in (("11", "7"), ("-7", "-2")):
        next_item(tab)
        type_quickly(tab, *wrong)
        assert tab.value("document.getElementById('aside').textContent").startswith(f"{wrong} is no answer")
        type_quickly(tab, "Backspace", *right)
    next_item(tab)
    tab.press("1")
    time.sleep(1)
    tab.press("0")
    tab.shows("The study is done")
    assert [vote for _, vote, _ in answers(redis, "verdicts")] == ["7", "-2", "10"]
    keys = "import('./keys.js').then(({keysFor}) => [...keysFor(['5 stars', '2', 'none']).values()])"
    assert tab.value(keys.replace("./", f"{url}/")) == ["a", "2", "b", "s"]


@pytest.mark.long
def test_an_answer_outlasts_a_hung_worker_and_a_reload_and_a_late_one_is_not_counted(redis, processes, tab):
    worker = WorkerProcess(processes, redis.url, "--lease", 1, port=(port := free_port()))
    http, item = started(url := worker.url, budget=30, panel=1), begin(tab, url).partition(" ")[0]
    worker.process.send_signal(signal.SIGSTOP)
    tab.press("y")
    tab.shows("Waiting for the worker")
    tab.shows("Trying again, as the worker does not answer")
    tab.open("about:blank")
    worker.process.kill()
    worker.process.wait()
    assert WorkerProcess(processes, redis.url, "--lease", 1, port=port).name
    assert begin(tab, url).partition(" ")[0] != item
    assert answers(redis, "votes") == [(item, "yes", "ann")]
    tab.shows("1 answered")

    http.post("s/give-up", json={"older_than": 0}).raise_for_status()
    wait_for(lambda: http.get("s").json()["state"] == "done")
    tab.press("n")
    tab.shows("came too late to count")
    tab.shows("1 answered")


@pytest.mark.long
def test_the_page_says_decided_and_goes_on_after_a_raise(redis, processes, tab):
    url = WorkerProcess(processes, redis.url).url
    http = started(url, checks=1, threshold=0.0001, until_decided=True, pool_size=9)
    begin(tab, url)
    tab.press("n")
    tab.shows("The study is done")
    http.post("s/budget", json={"checks": 3}).raise_for_status()
    next_item(tab)
    tab.press("y")
    tab.shows("The study is decided")


@pytest.mark.long
def test_a_cell_of_images_cannot_be_answered_unseen_and_a_tall_one_can_be_enlarged(redis, processes, tab, tmp_path):
    url = WorkerProcess(processes, redis.url).url
    (tmp_path / "www").mkdir()
    (tmp_path / "www/a.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg" width="300" height="3000"/>')
    host = nginx(processes, "server { listen 8080; root www; default_type image/svg+xml; }", url)
    with socket.create_server(("127.0.0.1", 0)) as silent, httpx.Client(base_url=url, trust_env=False) as http:
        cell = f"['http://{host}/a.svg?w=1,2', 'http://127.0.0.1:{silent.getsockname()[1]}/b.png']"
        http.put("v1/studies/s", json={"checks": 1, "image_field": ["payload"]})
        http.post("v1/studies/s/items", json={"item": "a", "payload": cell})
        http.post("v1/studies/s/start").raise_for_status()
        begin(tab, url)
        wait_for(lambda: tab.value("[...document.images].map((each) => each.naturalHeight)") == [3000, 0])
        tab.press("y")
        tab.shows("An image is loading")
        assert tab.value("[document.querySelector('#yes').disabled, document.querySelector('.chosen')]") == [True, None]
    tab.shows("This image did not load")
    assert tab.value("document.images[0].height") < tab.value("innerHeight")
    tab.tap("img")
    assert tab.value("document.images[0].height") >= 3000
    tab.press("n")
    assert wait_for(lambda: answers(redis, "verdicts")) == [("a", "no", "ann")]
