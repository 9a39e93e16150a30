import re
import subprocess

import yaml

from deploy import generate
from tests.support.processes import ROOT, tool

ALERTS = ROOT / "deploy/prometheus/alerts.yml"
RULES = {rule["alert"]: rule for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]}
# A sound study, minute by minute. Each case below changes a few series.
SOUND = {
    "estimate_lower_ratio{}": "0.049x60",
    "last_window_estimate_lower_ratio{}": "0.01x60",
    "threshold_ratio{}": "0.05x60",
    'change_alarm{direction="up"}': "0x60",
    'segment_change_alarm{segment="de"}': "0x60",
    'segment_change_alarm{segment="fr"}': "0x60",
    'segment_alarm{segment="de"}': "0x60",
    "votes_total{}": "0+100x60",
    'rejected_total{reason="late"}': "0+6x60",
    'rejected_total{reason="duplicate"}': "0+3x60",
    'items{stage="filter"}': "9x60",
    'items{stage="counted"}': "1000x60",
    "items_unresolved{}": "9x60",
    'state{state="running"}': "1x60",
    'state{state="done"}': "0x60",
    'warning{code="precision"}': "0x60",
    'warning{code="ambiguous"}': "0x60",
    'warning{code="halted"}': "0x60",
    'warning{code="assumptions"}': "0x60",
    'warning{code="moved"}': "0x60",
    'warning{code="voter"}': "0x60",
    'warning{code="starved"}': "0x60",
    "verdicts_total{}": "0x60",
    "open_checks{}": "0x60",
    'warning{code="gap"}': "0x60",
    'warning{code="declared"}': "0x60",
    'warning{code="judge"}': "0x60",
    'warning{code="unfunded"}': "0x60",
    'account_limit{account="a"}': "100x60",
    'account_spent{account="a"}': "89x60",
    "window_seconds{}": "3600x60",
    'source_lag_seconds{stream="e"}': "0x60",
    'source_silent_seconds{stream="e"}': "80000x60",
    'source_unreadable_ratio{stream="e"}': "0.4x60",
    "owned{}": "1x60",
    "study_readable{}": "1x60",
    "server_up{}": "1x60",
}
SILENT = {
    "votes_total{}": "5x60",
    'rejected_total{reason="late"}': "0x60",
    'rejected_total{reason="duplicate"}': "0x60",
}


def period_until(end):
    return {
        f'account_period_{name}_timestamp_seconds{{account="a"}}': f"{at}x60"
        for name, at in (("start", 0), ("end", end))
    }


CASES = [
    (None, {}),
    (None, SILENT | {'state{state="running"}': "0x60", 'state{state="done"}': "1x60", "owned{}": "0x60"}),
    (None, SILENT | {'items{stage="filter"}': "0x60"}),
    (None, {"owned{}": "1x48 0 0 1x10"}),
    ("ShareHigh", {"estimate_lower_ratio{}": "0.051x60"}),
    ("ShareHigh", {"last_window_estimate_lower_ratio{}": "0.2x60"}),
    ("ShareHigh", {"threshold_ratio{}": "0.01x60", "estimate_lower_ratio{}": "0.014x60"}),
    (None, {"threshold_ratio{}": "_", "estimate_lower_ratio{}": "0.9x60"}),
    (None, {"threshold_ratio{}": "0.95x60", "estimate_lower_ratio{}": "0.9x60"}),
    (None, {"estimate_lower_ratio{}": "0.9x60", 'state{state="done"}': "0x30 1x30"}),
    ("ShareChanged", {'change_alarm{direction="up"}': "1x60", 'segment_change_alarm{segment="fr"}': "1x60"}),
    ("SegmentHigh", {'segment_alarm{segment="de"}': "1x60"}),
    (None, {'segment_alarm{segment="de"}': "1x60", 'state{state="done"}': "1x60"}),
    ("BudgetShort", {'warning{code="precision"}': "1x60"}),
    ("VotesStalled", SILENT),
    ("ManyRejections", {'rejected_total{reason="late"}': "0+9x60"}),
    ("UnresolvedItems", {"items_unresolved{}": "11x60"}),
    ("AmbiguousItems", {'warning{code="ambiguous"}': "1x60"}),
    ("ShareMoved", {'warning{code="moved"}': "1x60"}),
    ("Assumptions", {'warning{code="assumptions"}': "1x60"}),
    ("SuspectVoter", {'warning{code="voter"}': "1x60"}),
    ("Starved", {'warning{code="starved"}': "1x60"}),
    ("ExpertStalled", {"open_checks{}": "3x60"}),
    (None, {"open_checks{}": "3x60", "verdicts_total{}": "0+1x60"}),
    ("SourceStalled", {'source_lag_seconds{stream="e"}': "0+60x60"}),
    ("SourceStalled", {'source_silent_seconds{stream="e"}': "90000x60"}),
    (None, {'source_silent_seconds{stream="e"}': "90000x60", "window_seconds{}": "86400x60"}),
    (None, {'source_lag_seconds{stream="e"}': "600000-600x60"}),
    (None, {'source_lag_seconds{stream="e"}': "0+60x60", 'state{state="paused"}': "1x60"}),
    ("SourceUnreadable", {'source_unreadable_ratio{stream="e"}': "0.6x60"}),
    ("SourceGap", {'warning{code="gap"}': "1x60"}),
    ("NotAsDeclared", {'warning{code="declared"}': "1x60"}),
    (None, {'rejected_total{reason="late"}': "0+9x60", "windows_settling{}": "0x60"}),
    ("Judge", {'warning{code="judge"}': "1x60"}),
    ("Unfunded", {'warning{code="unfunded"}': "1x60"}),
    ("AccountLow", {'account_spent{account="a"}': "91x60"}),
    ("AccountLow", {'account_spent{account="a"}': "91x60", **period_until(9000)}),
    (None, {'account_spent{account="a"}': "91x60", **period_until(3500)}),
    ("NoOwner", {"owned{}": "0x60"}),
    ("Halted", {'warning{code="halted"}': "1x60"}),
    ("Halted", {"study_readable{}": "0x60"}),
    ("Down", {"server_up{}": "0x60"}),
    ("Down", {"server_up{}": "1x20"}),
]


OURS = {"cluster": "eu", "namespace": "production", "job": "streamest"}
# Were this merged with ours, it would silence most alerts, and add a segment to one.
QUIETING = {
    'state{state="done"}': "1x60",
    "threshold_ratio{}": "0.99x60",
    'segment_change_alarm{segment="de"}': "1x60",
    'account_limit{account="a"}': "999x60",
}


def scraped(changes):
    """Gives the labels and the series of our two replicas, and of a deployment that differs in each label."""
    ours = [(OURS | {"instance": replica}, SOUND | changes) for replica in "ab"]
    for labels, own in (*ours, *((OURS | {label: "other"}, SOUND | QUIETING) for label in OURS)):
        yield "".join(f'{name}="{value}",' for name, value in labels.items()), own


def test_the_committed_files_are_what_the_generator_writes():
    assert {path: path.read_text() for path in generate.files()} == generate.files()


def test_each_alert_fires_and_stays_quiet_with_two_replicas_and_beside_other_deployments(tmp_path):
    def expected(name):
        labels = RULES[name]["labels"] | ({} if name == "StreamestDown" else {"study": "s"})
        notes = {key: text.replace("{{ $labels.study }}", "s") for key, text in RULES[name]["annotations"].items()}
        if "$labels.account" in notes["summary"]:
            labels, notes["summary"] = (
                RULES[name]["labels"] | {"account": "a"},
                notes["summary"].replace("{{ $labels.account }}", "a"),
            )
        for label, value in (("stream", "e"), ("segment", "de")):
            if (blank := f"{{{{ $labels.{label} }}}}") in notes["summary"]:
                labels[label], notes["summary"] = value, notes["summary"].replace(blank, value)
        notes["summary"] = re.sub("{{ range .* end }}", " Moved: fr.", notes["summary"])
        return [{"exp_labels": labels | OURS, "exp_annotations": notes}]

    tests = [
        {
            "name": f"{firing} with {changes}",
            "interval": "1m",
            "input_series": [
                {"series": "streamest_" + series.replace("{", f'{{study="s",{labels}'), "values": values}
                for labels, own in scraped(changes)
                for series, values in own.items()
            ],
            "alert_rule_test": [
                {
                    "eval_time": "50m",
                    "alertname": name,
                    "exp_alerts": expected(name) if name == f"Streamest{firing}" else [],
                }
                for name in RULES
            ],
        }
        for firing, changes in CASES
    ]
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": tests}))
    done = subprocess.run([tool("promtool"), "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert {f"Streamest{firing}" for firing, _ in CASES if firing} == set(RULES)


def test_each_alert_has_a_runbook():
    headings = (ROOT / "docs/alerts.md").read_text().lower().splitlines()
    assert all(f"## {rule['annotations']['runbook'].partition('#')[2]}" in headings for rule in RULES.values())
