"""Checks a study's ledger and figures against its stored outcomes."""

from collections import Counter
from math import isclose

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from streamest.answer.figures import Quality
from streamest.inference.checked import chance_at
from streamest.inference.tally import split, walked
from streamest.store import codec
from streamest.store.loader import Loaded
from streamest.store.studies import StoredStudy
from streamest.study.counting.counts import Counts
from streamest.study.drawing.deck import coins, kind_of
from streamest.study.reporting.report import report
from streamest.study.reporting.status import Status
from streamest.study.sample import Sample
from streamest.study.setup.vocabulary import EXPIRED, MISSED, SKIP
from streamest.study.state.walks import Step, Walk, check_draw, stop_draw, yes_after
from streamest.study.targets import target_of
from streamest.study.targets.census import WHOLE

# This stands in place of the letter of an answer that has yet to come.
_OPEN = "…"


class Verified(Struct):
    study: str
    ok: bool
    differences: list[str]
    estimate: float | None = None
    low: float = 0.0
    high: float = 1.0
    requests: int = 0
    votes: int = 0
    items_counted: int = 0
    checks: int = 0
    target: str = "crowd"
    # The first items, whose bets another release placed. The bounds are recomputed from the game that it left.
    items_inherited: int = 0


def _follows_its_rule(walk: Walk, sample: Sample) -> bool:
    rule, votes, yes = sample.phases[walk.phase].rule_for(walk.band), 0, 0
    stopped = not rule.depth or (walk.again and sample.settings.reuses_answers) or sample.desk.spares(walk)
    for place, answer in enumerate(walk.answers, 1):
        if stopped:
            return False
        if answer not in MISSED:
            votes, yes = votes + 1, yes_after(yes, walk.answers[:place])
            draw = stop_draw(sample.settings.seed, sample.ledger.pool.number, walk.name, votes, yes)
            stopped = bool(draw < rule.stop[votes, yes])
    return (votes, yes, stopped) == (walk.votes, walk.yes, walk.step is Step.FINISHED)


class _Draws:
    """Follows the walks in admission order."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self.drawn = sample, 0
        ledger = sample.ledger
        self._coins = coins(ledger.luck(sample.settings.seed), ledger.drawn if ledger.bands else 0)
        # Where answers are reused, this holds the ones that give each item its label.
        self._answers: dict[str, str] = {}

    def follows_its_coins(self, walk: Walk) -> bool:
        start, self.drawn = self.drawn, self.drawn + len(walk.passed) + 1
        if not (bands := self._sample.phases[walk.phase].bands):
            return not walk.passed
        drawn = [*(kind_of(letter)[1] for letter in walk.passed), walk.band]
        tossed = zip(self._coins[start : self.drawn].tolist(), drawn, strict=False)
        return [coin < chance_at(bands[band].chance) for coin, band in tossed] == [False] * len(walk.passed) + [True]

    def follows_its_chance(self, walk: Walk, counted: bool) -> bool:
        """Returns whether the walk was checked as its chance says, and any answer that it reuses is the one given."""
        settings, check, earlier = self._sample.settings, walk.check, self._answers.get(walk.item)
        if settings.reuses_answers and earlier is None and (not settings.checks or (check and check.was_sent)):
            self._answers[walk.item] = check.answers[-1:] if check else walk.answers
        idle = check is not None and check.chance is None
        if counted and walk.recalled != ("" if idle else earlier or ""):
            return False
        if check is None or check.chance is None or earlier is not None:
            return not (check and check.was_sent)
        draw = check_draw(settings.seed, self._sample.ledger.pool.number, walk.name)
        return (draw < chance_at(check.chance)) == check.was_sent


class _Recount(Counts):
    """Ends each stretch where the stored one ends, as another release may have set its length."""

    def __init__(self, stored: Counts) -> None:
        super().__init__(target_of(stored.settings, stored.phases))
        self.target.recall(stored.target.census.sizes, ())
        self._lengths = [sum(cells.values()) for _, cells in sorted(split(stored.tally, "stretch").items())]

    def _open(self, phase: int) -> None:
        super()._open(phase)
        if len(self.stretches) <= len(self._lengths):
            self.room = int(self._lengths[len(self.stretches) - 1])


def _audit(loaded: Loaded, count: Counts) -> tuple[list[str], int]:
    """Returns what is wrong with the stored games, and how many items could not be played again."""
    if loaded.format < codec.WITH_GAMES:
        # The loader has just played them.
        return [], 0
    wrong, stretches = count.games.audit()
    names = ["the whole" if game == WHOLE else "a segment" for game in wrong]
    names += ("another figure" for games in count.all_games() if games is not count.games and games.audit().wrong)
    inherited = walked({cell: items for cell, items in count.tally.items() if cell.stretch <= stretches})
    return [f"the stored game of {name} differs from its bets" for name in dict.fromkeys(names)], inherited


def _beside_the_headline(shown: Status, again: Status) -> list[str]:
    def numbers(status: Status, name: str) -> list[float]:
        own = getattr(status, name) or []
        if isinstance(own, Quality):
            own = list(astuple(own))
        figures = own if isinstance(own, list) else [own]
        return [number or 0.0 for each in figures if each for number in (each.estimate, each.low, each.high)]

    # An earlier release published none of these.
    names = ["classes", "mean", "a", "b"]
    # Releases before 0.4 weighed it otherwise where labels are reused, and gave it where it is now withheld.
    names += ["quality"] if again.quality and not (again.weighted or again.finite) else []
    compared = ((name, numbers(shown, name), numbers(again, name)) for name in names)
    return [
        f"{name}: published {published}, recomputed {recomputed}"
        for name, published, recomputed in compared
        if published and not (len(published) == len(recomputed) and np.allclose(published, recomputed, 0, 1e-7))
    ]


async def verify(stored: StoredStudy) -> Verified:
    """Recounts a study from its outcomes.

    That is safe while it runs: outcomes are only ever appended, and the rest is read at one instant.
    """
    loaded = await stored.load(check=False)
    ledger, sample = loaded.study.ledger, loaded.study.sample
    if sample is None:
        return Verified(stored.name, True, [], target=loaded.study.settings.target)
    counts, settings = sample.ledger, sample.settings
    recount = _Recount(sample.count)
    letters: Counter[str] = Counter()
    verdicts: Counter[str] = Counter()
    strays, seen, unresolved = [], 0, 0

    draws = _Draws(sample)

    def check(walk: Walk, counted: bool) -> None:
        nonlocal seen, unresolved
        letters.update(walk.answers + (_OPEN if walk.step is Step.OPEN else ""))
        if walk.check:
            verdicts.update(walk.check.answers + (_OPEN if walk.check.is_open else ""))
        with codec.reading(stored.name):
            kept = (
                _follows_its_rule(walk, sample),
                draws.follows_its_coins(walk),
                draws.follows_its_chance(walk, counted),
            )
            if walk.index != counts.first + seen or not all(kept):
                strays.append(walk.item)
        seen += 1
        unresolved += walk.step is Step.UNRESOLVED and not walk.withdrawn

    async for walk in stored.outcomes(loaded.outcome_chunks):
        check(walk, not walk.withdrawn)
        with codec.reading(stored.name):
            if not walk.withdrawn:
                recount.take(walk)
    for walk in sample.line.walks:
        check(walk, False)

    counted = walked(recount.tally)
    requests, votes = letters.total(), sum(letters[letter] for letter in settings.choices.letters)
    compared = {
        "items admitted": (counts.admitted, seen),
        "items counted": (counts.tallied, counted),
        "items unresolved": (counts.unresolved, unresolved),
        "draws passed over": (counts.passed, draws.drawn - seen),
        "requests": (counts.spent, requests),
        "votes": (counts.votes, votes),
        "expired requests": (counts.expired, letters[EXPIRED]),
    }
    if sample.asking.steers:
        compared["skips"] = (counts.skips, letters[SKIP])
        compared["entries ever written to requests"] = (loaded.requests_written, ledger.earlier_requests + requests)
    if checks := counts.checks:
        compared["checks"] = (checks.requested, verdicts.total())
        compared["verdicts"] = (checks.verdicts, sum(verdicts[letter] for letter in settings.choices.letters))
        compared["entries ever written to checks"] = (loaded.checks_written, ledger.earlier_checks + verdicts.total())
    differences = [
        f"{name}: stored {kept}, recounted {found}" for name, (kept, found) in compared.items() if kept != found
    ]
    if strays:
        differences.append(f"{len(strays)} walks are out of order or break their rule, such as {strays[0]!r}")
    whole = recount.whole_tally == sample.count.whole_tally
    with codec.reading(stored.name):
        wrong, inherited = _audit(loaded, sample.count) if whole else (["the tally differs from the outcomes"], 0)
        found, shown = (sample.count if whole else recount).figures(), loaded.status
    differences += wrong
    if requests > ledger.budget and not counts.archived:
        differences.append(f"{requests} requests exceed the budget of {ledger.budget}")
    if verdicts.total() > ledger.check_budget and not counts.archived:
        differences.append(f"{verdicts.total()} checks exceed their budget of {ledger.check_budget}")
    # The status may be a moment older than the outcomes, or from a release that did not check assumptions.
    unchecked = loaded.format == 1 and found.doubt and all(w.code != "assumptions" for w in shown.warnings)
    if shown.items_counted == counts.tallied and not unchecked:
        for name in ("estimate", "low", "high"):
            published, recomputed = getattr(shown, name), getattr(found, name)
            if not isclose(published or 0.0, recomputed or 0.0, abs_tol=1e-7):
                differences.append(f"{name}: published {published}, recomputed {recomputed}")
        differences += _beside_the_headline(shown, report(stored.name, loaded.study)) if whole else []
    spending = (requests if sample.asking.steers else 0), votes, counted, verdicts.total()
    return Verified(stored.name, not differences, differences, *found[:3], *spending, settings.target, inherited)
