import csv
import os
import re
import signal

import httpx
import pytest

from tests.support.processes import PATIENCE, STREAMEST, free_port, run, run_json, shared, wait_for

STATUS = "study state estimate low high confidence budget requests votes rejected "
STATUS += "items_counted items_in_flight items_unresolved"


def test_a_study_is_operated_without_a_worker(cli, as_json, redis, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMEST_REDIS", redis.url)
    monkeypatch.setenv("STREAMEST_MAX_IN_FLIGHT", "2")
    (items := tmp_path / "items.csv").write_text("item,segment\na,[bold]x\x1b\nb,\nc,\na,\n")
    created = as_json("create", "s", "--budget", 100, "--method", "walk", "--order", "hash")
    assert set(STATUS.split()) <= set(created)
    assert (created["state"], created["estimate"]) == ("enrolling", None)
    assert as_json("enroll", "s", items)["rejected"] == 1
    assert as_json("start", "s")["requests"] == 2
    assert "pool is closed" in cli("enroll", "s", items)[2]
    for item in "abc":
        redis.client.xadd("streamest:{s}:votes", {"item": item, "vote": "no", "voter": "v"})
    assert as_json("status", "s")["backlog"] == 3
    assert as_json("pause", "s")["state"] == "paused"
    assert as_json("budget", "s", 200)["budget"] == 200
    as_json("resume", "s")
    for item in "abc":
        redis.client.xadd("streamest:{s}:votes", {"item": item, "vote": "no", "voter": "v"})
    assert as_json("resume", "s")["state"] == "done"
    assert r"[bold]x\x1b" in cli("status", "s")[1]
    assert "done" in cli("list")[1]
    assert as_json("export", "s", tmp_path / "out.csv")["rows"] == 3
    assert {row["item"] for row in csv.DictReader((tmp_path / "out.csv").open(encoding="utf-8-sig"))} == set("abc")
    assert cli("verify", "s")[0] == 0
    redis.client.delete("streamest:{s}:outcomes")
    assert cli("verify", "s")[0] == 1
    as_json("delete", "s")
    assert as_json("list")["studies"] == []


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("status nope", "streamest create nope"),
        ("delete nope", "streamest list"),
        ("create s --budget 5", "at least 25"),
        ("create s --budget many", "streamest create --help"),
        ("create s --budget 100 --method magic", "tuned"),
        ("create s --budget 100 --colour red", "--colour"),
        ("create s", "add --budget"),
        ("create a:b --budget 100", "letters, digits"),
        ("frobnicate", "streamest --help"),
        ("status s --redis redis://127.0.0.1:1", "start the server"),
        ("worker --redis redis://127.0.0.1:1", "start the server"),
        ("status s --redis localhost", "redis://"),
        ("worker --listen nowhere", "HOST:PORT"),
        ("estimate missing.csv", "check the path"),
        ("plan --prevalence 0.1", "either --budget"),
        ("plan --prevalence 0.1 --half-width 0.001 --method majority", "raise --max-votes"),
        ("plan --prevalence 0.1 --money 100 --price 1", "--check-price"),
        ("plan --prevalence 0.1 --checks 100 --draw", "drop them"),
        ("voters some/missing.csv", "check the path"),
        ("voters nope", "streamest create nope"),
        ("simulate --prevalence 2 --budget 100", "from 0 to 1"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_the_cure(cli, arguments, cure):
    code, output, errors = cli(*arguments.split())
    assert (code, output, errors.count("\n")) == (2, "", 1)
    assert cure in errors


def test_the_demo_ends_beside_the_truth_and_keeps_serving(processes):
    url = f"127.0.0.1:{free_port()}"
    demo = processes.start(*STREAMEST, "demo", "--budget", 2000, "--seconds", 0, "--serve", "--listen", url)
    wait_for(lambda: "Still serving" in demo.log.read_text())
    assert re.search(r"Estimate \d\.\d\d%\. Simulated truth 3\.00%, inside", demo.log.read_text())
    assert httpx.get(f"http://{url}/v1/studies/demo", trust_env=False).json()["state"] == "done"
    demo.send_signal(signal.SIGINT)
    assert demo.wait(PATIENCE) == 130
    assert "Traceback" not in demo.log.read_text()


@pytest.mark.parametrize("name", ["weather", "dogs", "site_ratings", "movie_reviews", "bluebirds"])
@pytest.mark.sampled(2)
def test_the_real_sets_replay_and_estimate(as_json, name, sized):
    path, budget = shared(f"votes/{name}.csv"), sized(2000, 20_000)
    # A design at the usual cap takes ten times as long.
    resampled = as_json("replay", path, "--budget", budget, "--resample", *sized(["--max-votes", 11], []))
    assert resampled["state"] == "done"
    if name in ("weather", "dogs", "site_ratings"):
        assert resampled["estimate"] == pytest.approx(resampled["consensus"], abs=0.02 * (20_000 / budget) ** 0.5)
    once, bought = as_json("replay", path, "--budget", budget), as_json("estimate", path)
    assert once["votes"] <= once["file_votes"] == bought["votes"]
    assert once["low"] < once["consensus"] < once["high"]
    assert bought["low"] < bought["majority"] < bought["high"]


def test_a_replay_says_what_it_left_out_and_cleans_up(as_json, redis, tmp_path):
    rows = [f"{item},{voter},{int(item < 20)}" for item in range(100) for voter in range(2 if item >= 92 else 6)]
    (votes := tmp_path / "votes.csv").write_text("\n".join(["item,voter,vote", *rows]))
    first, second = (as_json("replay", votes, "--budget", 300, "--seed", 4, "--redis", redis.url) for _ in range(2))
    assert (first["max_votes"], first["estimate"]) == (6, second["estimate"])
    assert "Left out 8 of 100 items" in first["notes"][-1]
    assert redis.client.keys("*") == []


def test_estimate_reads_standard_input_and_says_when_votes_are_few():
    found = run_json("estimate", "-", input="item,vote\n" + "".join(f"{n},{int(n % 4 == 0)}\n" for n in range(4000)))
    assert (found["votes"], found["yes_votes"], found["items_counted"], found["majority"]) == (4000, 1000, 4000, 0.25)
    assert [warning["code"] for warning in found["warnings"]] == ["few_votes"]
    assert found["steered_votes"] < 1000


def test_every_export_gives_the_same_estimate(as_json):
    found = [as_json("estimate", path) for path in shared("exports").iterdir()]
    assert len({(one["estimate"], one["low"], one["high"]) for one in found}) == 1


@pytest.mark.parametrize("method", ["tuned", "walk", "filter-refine", "optimal", "known", "majority"])
def test_a_plans_rule_is_the_one_that_its_figures_describe(as_json, method):
    plan = as_json("plan", "--prevalence", 0.03, "--noise", 0.2, "--budget", 50_000, "--method", method)
    states, cost, means = {(row["votes"], row["yes"]): row for row in plan["rule"]}, 0.0, []
    for p, share in ((0.2, 0.97), (0.8, 0.03)):
        reach, mean = {(0, 0): 1.0}, 0.0
        for (n, k), row in sorted(states.items()):
            going = reach[n, k] * (1 - row["stop"])
            mean, cost = mean + reach[n, k] * row["stop"] * row["value"], cost + share * going
            for state, chance in (((n + 1, k + 1), p), ((n + 1, k), 1 - p)):
                assert state in states or not going
                reach[state] = reach.get(state, 0) + going * chance
        means.append(mean)
    assert cost == pytest.approx(plan["votes_per_item"])
    assert abs(means[0]) <= plan["bias_no"] + 1e-12
    assert abs(means[1] - 1) <= plan["bias_yes"] + 1e-12


def test_a_plan_prices_a_precision_and_draws(cli, as_json, tmp_path):
    arguments = ("plan", "--prevalence", 0.01, "--half-width", 0.003, "--price", 0.05)
    plan = as_json(*arguments, "--plot", tmp_path / "rule.png")
    assert plan["cost"] == pytest.approx(0.05 * plan["budget"])
    assert plan["budget"] == min(method["budget"] for method in plan["methods"])
    assert (tmp_path / "rule.png").read_bytes().startswith(b"\x89PNG")
    assert cli(*arguments)[1].startswith(f"±0.30% takes about {plan['budget']:,} votes (costing ")
    assert re.search(r"majority +never.*\n +1  0 \.\n", cli(*arguments, "--compare", "--draw")[1], re.DOTALL)


def test_known_rates_can_be_fitted_from_a_file(as_json, tmp_path):
    rows = [f"{item},{int((vote == 0) != (item < 30))}" for item in range(300) for vote in range(20)]
    (votes := tmp_path / "votes.csv").write_text("\n".join(["item,vote", *rows]))
    known = ("plan", "--prevalence", 0.1, "--budget", 1000, "--method", "known")
    fitted, given = as_json(*known, "--rates-from", votes), as_json(*known, "--no-rates", 0.05, "--yes-rates", 0.95)
    assert fitted["votes_per_item"] == pytest.approx(given["votes_per_item"], rel=0.02)
    assert fitted["votes_per_item"] != pytest.approx(as_json(*known)["votes_per_item"], rel=0.02)


def test_true_labels_correct_a_model_in_a_replay_and_in_a_file(cli, as_json, tmp_path):
    votes, truth = shared("truth/llm_perfect.csv"), shared("truth/llm_perfect.gold.csv")
    replayed = as_json("replay", votes, "--truth", truth, "--checks", 500, "--budget", 10_000, "--resample")
    (few := tmp_path / "few.csv").write_text("\n".join(truth.read_text().splitlines()[::10]))
    for found in (replayed, as_json("estimate", votes, "--truth", few)):
        assert found["target"] == "expert"
        assert 0.04 < found["low"] < replayed["truth"] < found["high"] < 0.13
    assert replayed["warnings"][0]["message"].endswith(f"streamest voters {votes}")
    assert "add --truth" in cli("replay", votes, "--checks", 9)[2]


def test_voters_lists_a_file_and_a_replayed_study_alike(cli, as_json, redis, tmp_path):
    rows = [
        f"{n},{name},{int(n % 4 == 0 or name == '[b]yes')}" for n in range(200) for name in ("ann", "bob", "[b]yes")
    ]
    (votes := tmp_path / "votes.csv").write_text("\n".join(["item,voter,vote", *rows]))
    replayed = as_json("replay", votes, "--panel", 3, "--budget", 600, "--redis", redis.url, "--study", "s")
    assert (replayed["target"], replayed["warnings"][0]["code"]) == ("panel", "voter")
    in_file, in_study = as_json("voters", votes)["voters"], as_json("voters", "s", "--redis", redis.url)["voters"]
    for listed in (in_file, in_study):
        assert {v["voter"]: v["suspect"] for v in listed} == {"ann": False, "bob": False, "[b]yes": True}
    assert [(v["votes"], v["yes_share"], v["agreement"]) for v in in_file] == [(200, 1, 0.25), *[(200, 0.25, 1)] * 2]
    assert sum(v["votes"] for v in in_study) == replayed["votes"]
    assert re.search(r"\[b\]yes .* always yes", cli("voters", votes)[1])


def test_a_plan_splits_the_money_and_says_when_votes_add_nothing(cli, as_json):
    arguments = ("plan", "--prevalence", 0.1, "--lean", 0.3, "--check-price", 2, "--money", 600, "--price")
    cheap, dear = as_json(*arguments, 0.02), as_json(*arguments, 1.5)
    assert cheap["budget"] * 0.02 + cheap["checks"] * 2 == pytest.approx(600, abs=0.02)
    assert (cheap["votes_help"], dear["votes_help"], dear["budget"], dear["checks"]) == (True, False, 0, 300)
    assert "would add nothing to the expert alone" in cli(*arguments, 1.5)[1]
    bought = ("--budget", cheap["budget"], "--checks", cheap["checks"])
    simulated = as_json("simulate", "--prevalence", 0.1, "--lean", 0.3, *bought, "--runs", 6)
    assert simulated["mean_half_width"] == pytest.approx(cheap["half_width"], rel=0.15)
    assert as_json("simulate", "--prevalence", 0.1, "--lean", 0.3, *bought[:2], "--runs", 3)["coverage"] == 0


def test_the_demo_shows_a_leaning_crowd_being_corrected(cli):
    arguments = ("demo", "--prevalence", 0.2, "--lean", 0.5, "--budget", 3000, "--seconds", 0)
    assert "outside the interval. The crowd alone settles on 10.00%; add --checks" in cli(*arguments)[1]
    assert "Simulated truth 20.00%, inside" in cli(*arguments, "--checks", 200)[1]


def test_simulate_is_repeatable(as_json):
    arguments = ("simulate", "--prevalence", 0.05, "--noise", 0.1, "--budget", 3000, "--runs", 3, "--method", "walk")
    found = as_json(*arguments, "--seed", 1)
    assert {"runs", "rmse", "bias", "mean_half_width", "coverage"} <= set(found)
    assert found == as_json(*arguments, "--seed", 1) != as_json(*arguments, "--seed", 2)


def test_help_leads_from_a_file_to_an_estimate():
    done = run("--help", env=os.environ | {"COLUMNS": "100"})
    assert (done.returncode, "streamest estimate votes.csv" in done.stdout) == (0, True)


def test_plan_and_simulate_agree_on_what_a_score_buys():
    supposed = ("--prevalence", 0.1, "--budget", 3000, "--max-votes", 9)
    planned = run_json("plan", *supposed, "--scored", "--auc", 0.99)["half_width"]
    simulated = run_json("simulate", *supposed, "--scored", "--weighted", "--auc", 0.99, "--runs", 4)
    assert simulated["mean_half_width"] == pytest.approx(planned, rel=0.3)
    assert planned < 0.85 * run_json("plan", *supposed)["half_width"]


def test_a_replay_takes_scores_and_weights_from_a_table_of_items(tmp_path):
    labels = [number % 10 == 0 for number in range(300)]
    (votes := tmp_path / "votes.csv").write_text(
        "item,a1,a2,a3\n" + "".join(f"{n}{f',{y}' * 3}\n" for n, y in enumerate(labels))
    )
    (items := tmp_path / "items.csv").write_text(
        "item;score;weight\n" + "".join(f"{n};0,{1 + 8 * y};{1 + 8 * y}\n" for n, y in enumerate(labels))
    )
    replay = ("replay", votes, "--items", items, "--panel", 3, "--budget", 300)
    found, ignored = run_json(*replay, "--scored", "--weighted"), run_json(*replay)
    assert (found["consensus"], ignored["consensus"]) == pytest.approx((0.5, 0.1))
    assert found["low"] < 0.5 < found["high"]
    assert [band["highest"] for band in found["bands"]] == [0.9, 0.1]
    assert "The weights are not used; add --weighted." in ignored["notes"]
