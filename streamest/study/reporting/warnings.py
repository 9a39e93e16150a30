"""What a study's own state gives reason to warn of."""

from collections import Counter

from streamest import limits
from streamest.answer.figures import Notice
from streamest.answer.words import plural
from streamest.inference.outlook import expected_half_width
from streamest.inference.tally import Tally
from streamest.inference.voters import Voters
from streamest.rules.population import Population
from streamest.study.counting.figures import NEARLY_ALL, Doubt, Figures
from streamest.study.reporting.status import Status
from streamest.study.sample import Sample
from streamest.study.state.ledger import Ending

_MARKS = {"always yes": "always saying yes", "always no": "always saying no", "guesses": "no better than guessing"}
# The expert is behind when this many times `max_in_flight` items wait.
_WAITING_FOR_EXPERT = 10
# Voters who are wrong one time in fifty would have disagreed by then, 19 times in 20.
_REPEATS_TO_TELL, _UNVARYING = 100, 0.003
# Under this share of reused draws, the luck of their votes is a small part of the width.
_REUSED = 0.05


def _why_wide(status: Status, sample: Sample) -> str:
    if 2 * status.items_unresolved > status.items_counted:
        return "most items are unresolved"
    noise, endless = sample.settings.noise, [(sample.phases[-1].rule, float(limits.BUDGET))]
    if status.target == "expert":
        verdicts = plural(status.verdicts, "checked pair" if status.paired else "verdict")
        return f"it rests on {verdicts}; it needs more checks"
    if (
        status.target == "crowd"
        and expected_half_width(endless, noise, Population.two_point(0.5, noise), status.confidence) > NEARLY_ALL / 4
    ):
        return "so few votes per item cannot tell yes from no at this --noise; raise --max-votes"
    cure = "a longer window" if status.gathers else "more items or a larger budget"
    return f"it rests on {status.items_counted:,} items; it needs {cure}"


def _unanswered(status: Status, sample: Sample) -> str:
    """The status counts draws, and the expert's missing answer comes up again at each draw of its item."""
    noun = "pair" if status.paired else "item"
    if status.target == "expert":
        first_draws = (n for cell, n in sample.count.totals.items() if cell.unresolved and not cell.reused)
        return plural(sum(first_draws), noun)
    return plural(status.items_unresolved, "draw" if status.weighted and status.target == "crowd" else noun)


def _about_figures(
    status: Status, sample: Sample, found: Figures, any_segment_crossed: bool, any_named: bool
) -> list[Notice]:
    notices, units = {}, status.units
    if found.doubt is Doubt.HOPELESS:
        notices["assumptions"] = (
            "The votes cannot be independent draws from one crowd, as when one of a few voters always gives the "
            "same answer. No interval can be defended, and the estimate is only the plain majority of the votes."
        )
    elif found.doubt is Doubt.MISFIT:
        notices["assumptions"] = (
            "Some of the votes cannot be independent draws from one crowd. The interval is widened to allow for "
            "that, by judgement: its confidence is no longer guaranteed."
        )
    elif found.doubt is Doubt.UNLUCKY:
        notices["unlucky"] = (
            "The earlier and the later items left no share that fits both, so an earlier interval missed. That is bad "
            "luck, unless the answers have drifted. The interval is now that of all items at once, and may grow."
        )
    elif found.doubt is Doubt.CROSSED or any_segment_crossed:
        cause = "That can be bad luck, above all where positives are rare. Or the answers have drifted"
        cause = "The voters may have changed or depend on each other" if status.target == "crowd" else cause
        notices["assumptions"] = (
            f"No share fits all the votes{'' if found.doubt else ' of a segment'}, so that interval is 0 to 100%. "
            f"{cause}, or the items come in an order that follows their labels."
        )
    elif (
        status.stop_reason not in (None, Ending.DECIDED)
        and status.items_counted
        and found.half_width > NEARLY_ALL / 2
        and not found.doubt
    ):
        notices["wide"] = f"The interval says next to nothing, as {_why_wide(status, sample)}."
    if moved := sample.count.moved():
        before, after = (f"{units.whole(*run.figures[:3])} on the {{}} {run.items:,} items" for run in moved)
        notices["moved"] = (
            f"The {units.noun} has moved: it was {before.format('first')}, and is {after.format('last')}. The estimate "
            "is of all items together, and the interval is widened to take in the later share. For a figure of "
            "today, begin a new study. If the items only come sorted, take them in a random order."
        )
    if status.ambiguous_share and status.ambiguous_share > found.half_width and not found.doubt:
        notices["ambiguous"] = (
            f"The crowd is split on about {status.ambiguous_share:.1%} of the items, which is more than the "
            "interval's half-width. The interval does not say which way those go. Sharpen the question, or "
            "use a higher --noise next time."
        )
    if status.items_unresolved:
        least, most = (min(max(end, found.low), found.high) for end in sample.count.allowed())
        notices["unresolved"] = (
            f"{_unanswered(status, sample)} never got the answers needed, which widens the interval. The "
            "estimate takes such items to be like the rest; "
            f"as they go from {'one end to the other' if sample.count.target.graded else 'all no to all yes'}, it is "
            f"{units.text(least)} to {units.text(most)}."
        )
    waiting = status.items_admitted - status.items_in_flight - sample.ledger.counted
    behind = not sample.in_flight or waiting > _WAITING_FOR_EXPERT * sample.settings.max_in_flight
    if status.checks_open and status.votes and behind:
        notices["expert"] = (
            f"The count waits for the expert: {status.checks_open:,} checks are open, and {waiting:,} items that "
            "have their votes are not in the estimate yet. More checks may follow once these are answered."
        )
    wanted, projected = status.wanted_half_width, status.projected_half_width
    if wanted and projected and projected > wanted and not sample.ledger.precise:
        notices["precision"] = (
            f"The budget and the pool allow about {units.reach(projected)}, short of the wanted {units.reach(wanted)}."
        )
    if sample.phases and sample.phases[-1].failure:
        notices["solver"] = (
            f"No new rule could be designed ({sample.phases[-1].failure}). The study goes on with the last "
            "one, or a plain one, which costs more votes. The interval still holds."
        )
    asked_again = status.weighted and status.target == "crowd" and not status.observe
    if asked_again and any_named and sample.ledger.heaviest > found.half_width:
        notices["heavy"] = (
            f"One item holds {sample.ledger.heaviest:.1%} of the weight, so votes on it are requested again and "
            "again. The interval holds only if they are fresh draws from the crowd each time. Where the same few "
            "voters would repeat themselves, use --panel or --checks, which ask once."
        )
    if sample.ledger.ending is Ending.ITEMS and sample.ledger.pool.cutoff is not None and not status.gathers:
        notices["pool"] = "The items that were kept ran out. Next time leave room with --pool-size."
    if status.windows_waiting and not sample.ledger.archived:
        notices["behind"] = f"Labelers are behind. Closed windows waiting: {status.windows_waiting}."
    return [Notice(code, message) for code, message in notices.items()]


def _unvarying(tally: Tally) -> list[Notice]:
    """Warns where votes that may all be one judge's never differ."""
    repeats = sum(items * (cell.votes - 1) for cell, items in tally.items() if cell.votes)
    mixed = sum(items for cell, items in tally.items() if 0 < cell.yes < cell.votes)
    if repeats < _REPEATS_TO_TELL or mixed > _UNVARYING * repeats:
        return []
    message = (
        f"In {repeats:,.0f} repeated votes, {'hardly an' if mixed else 'no'} item got "
        "two different answers. If one judge gives the same answer every time, repeats are wasted, and its mistakes "
        "cannot show in its votes. Use a panel of one with checks: --panel 1 --checks N."
    )
    return [Notice("repeats", message)]


def _asked_once(status: Status, tally: Tally) -> list[Notice]:
    again = sum(items for cell, items in tally.items() if not (cell.votes or cell.passed or cell.unresolved))
    message = (
        f"{again / max(status.items_counted, 1):.0%} of the draws reuse the votes of an earlier one. So the interval "
        "is about the votes that were cast: if a heavy item's votes could go the other way, a second study may land "
        "well outside it. For a share that does not rest on such luck, use --checks."
    )
    return [Notice("cast_votes", message)] if again > _REUSED * status.items_counted else []


def about_voters(voters: Voters, source: str) -> list[Notice]:
    """`source` is the study or the file that lists them."""
    suspects = ", ".join(f"{number} {_MARKS[mark]}" for mark, number in sorted(Counter(voters.marks()).items()))
    return [Notice("voter", f"Suspect voters: {suspects}. See who with: streamest voters {source}")] if suspects else []


def warnings_of(
    status: Status, sample: Sample, voters: Voters, tally: Tally, whole: Figures, segments: list[Figures]
) -> list[Notice]:
    named = bool(voters.records) and not sample.settings.repeat_voters
    notices = _about_figures(status, sample, whole, any(part.doubt is Doubt.CROSSED for part in segments), named)
    if (not named or len(voters.records) == 1) and not status.gathers:
        notices += _unvarying(tally)
    if status.weighted and status.target == "panel":
        notices += _asked_once(status, tally)
    return notices + about_voters(voters, status.study)
