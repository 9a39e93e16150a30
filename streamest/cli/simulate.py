"""The `simulate` command."""

from typing import Annotated

import msgspec
from cyclopts import Parameter

from streamest.answer.subject import Subject
from streamest.answer.words import percent
from streamest.cli.analysis import DEFAULTS, Auc, Items, Lean, Planned, Prevalence, supposed
from streamest.cli.common import Json, progress_bar, show
from streamest.cli.display import facts
from streamest.cli.options import USUAL_METHOD, Method
from streamest.cli.prospects import check_supposed, prospects_view
from streamest.inference.allocation import Judged
from streamest.lab.decisions import Prospect, decisions_of, shares_around
from streamest.lab.memory import simulated
from streamest.lab.simulate import Run, summarise
from streamest.lab.splits import panel_share
from streamest.study.methods.budgets import limit_at
from streamest.study.options.resolving import settings_from
from streamest.study.setup.parsing import within
from streamest.study.setup.settings import Settings

_RUNS, _RUNS_OF_A_RANGE = 200, 30


def _runs(settings: Settings, judged: Judged, runs: int, items: int | None) -> tuple[list[Run], float]:
    # A crowd that leans is held to the truth, which is what its user wants to know.
    truth, done = panel_share(settings.max_votes, judged) if settings.target == "panel" else round(judged.share, 12), []
    with progress_bar(f"Simulating {percent(truth)}") as progress:
        for run in simulated(settings, judged, truth, runs, items):
            done.append(run)
            progress(len(done) / runs)
    return done, truth


def _prospect(done: list[Run], truth: float, threshold: float) -> Prospect:
    summary = summarise(done, truth)
    return Prospect(truth, summary.mean_votes, summary.mean_checks, decisions_of(done, threshold))


def simulate(
    *,
    prevalence: Prevalence = None,
    items: Items = None,
    runs: Annotated[int | None, Parameter(help="How many studies to run. Default: 200, or 30 in a range.")] = None,
    lean: Lean = 0.0,
    auc: Auc = None,
    study: Planned = DEFAULTS,
    method: Method = USUAL_METHOD,
    json: Json = False,
) -> None:
    """Repeat a whole study on a simulated crowd. The method is not told the prevalence."""
    within("runs", runs, 1, 10**6)
    settings = settings_from(method.beside(study))
    check_supposed(settings, prevalence, items)
    threshold, runs = settings.threshold or 0.0, runs or (_RUNS_OF_A_RANGE if prevalence is None else _RUNS)
    if prevalence is None:
        each = (
            _runs(settings, supposed(settings, share, lean, auc), runs, items) for share in shares_around(threshold)
        )
        prospects = [_prospect(*found, threshold) for found in each]
        result = {"target": settings.target, "threshold": threshold, "runs": runs, "prospects": prospects}
        show(json, result, *prospects_view(settings, prospects, f"in {runs:,} runs each"))
        return
    judged = supposed(settings, prevalence, lean, auc)
    done, truth = _runs(settings, judged, runs, items)
    summary, crowd = summarise(done, truth), settings.target == "crowd"
    above_limit = settings.budget * summary.rmse**2 / limit_at(prevalence, settings.noise) if crowd else None
    spending = f"{summary.mean_votes:,.0f} votes" + (
        f" and {summary.mean_checks:,.0f} checks" if settings.checks else ""
    )
    share = judged.crowd.prevalence if crowd else truth
    meaning = Subject.of(settings).share_of
    rows = [
        ("share of", f"{meaning}, here {percent(share)}"),
        ("runs", f"{runs:,} of {settings.method if crowd else settings.target}, spending {spending} on average"),
        ("error", f"{percent(summary.rmse)} (root mean square), of which bias {percent(summary.bias)}"),
        ("interval", f"±{percent(summary.mean_half_width)} at the end, on average"),
        ("coverage", f"{summary.coverage:.1%} of the runs held {percent(truth)} after every item"),
    ]
    if above_limit is not None:
        rows.append(
            (
                "× limit",
                f"{above_limit:,.2f} times the votes of the best rule that knows the vote rates"
                + (", and has no score" if settings.scored else ""),
            )
        )
    if decisions := decisions_of(done, threshold) if threshold else None:
        rows.append(("decisions", ", ".join(f"{share:.1%} {side}" for side, share in decisions.items())))
    extra = {"above_limit": above_limit, "target": settings.target, "truth": truth, "decisions": decisions}
    show(json, msgspec.structs.asdict(summary) | extra, facts(rows))
