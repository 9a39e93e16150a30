"""What the result of a file says of its missing answers."""

from streamest.answer.figures import Notice
from streamest.answer.units import SHARE, Units
from streamest.answer.words import plural
from streamest.files.votes.recorded import Votes
from streamest.offline.unanswered import Policy
from streamest.study.counting.figures import Figures


def allowed_by_missing(recorded: Votes, estimate: float) -> tuple[float, float]:
    """Gives about the figure if every missing answer were a no, and if a yes, from that of the others."""
    known = (1 - recorded.unanswered_share) * (
        1 - len(recorded.skipped) / (len(recorded.skipped) + len(recorded.truth) or 1)
    )
    return known * estimate, known * estimate + 1 - known


def _fate(policy: Policy, graded: bool) -> str:
    if policy == "widen":
        return (
            "They count against both ends of the interval, and the estimate takes them to be like the rest. If they "
            "are, add --unanswered ignore; if they are failures, --unanswered no."
        )
    lowest, highest = ("the lowest grade", "the highest grade") if graded else ("a no", "a yes")
    return f"Each counts as {lowest if policy == 'no' else highest}."


def about_lacking(recorded: Votes, policy: Policy) -> list[Notice]:
    """Tells of the missing votes of items that have others. Those that are left out are among the notes."""
    if policy == "ignore" or not (count := len(recorded.lacking)):
        return []
    fate = _fate(policy, recorded.choices.questions[0].graded)
    return [Notice("unanswered", f"Items that have other votes lack {plural(count, 'vote')}. {fate}")]


def about_unvoted(items: int) -> list[Notice]:
    message = (
        f"No vote came for {plural(items, 'item')}. The true labels speak for those too, but the quality of the votes "
        "is that on the other items."
    )
    return [Notice("unanswered", message)] if items else []


def about_missing(recorded: Votes, found: Figures, policy: Policy, units: Units = SHARE) -> list[Notice]:
    """Says what became of the answers that were asked for and are missing."""
    causes = []
    if count := len(recorded.unanswered):
        causes.append(f"{count:,} of {count + len(recorded.items):,} items have no answer")
    if count := len(recorded.skipped):
        causes.append(f"{count:,} of {count + len(recorded.truth):,} true labels were skipped")
    if not causes:
        return []
    if policy == "ignore":
        ends = "one end to the other" if units.graded or units.paired else "all no to all yes"
        shares = allowed_by_missing(recorded, found.estimate or 0.0)
        bounds = allowed_by_missing(recorded, found.low)[0], allowed_by_missing(recorded, found.high)[1]
        fate = (
            f"The figures leave them out, which is right only if they are like the rest. As they go from {ends}, the "
            f"{units.noun} is {units.span(*shares)}, and the interval about {units.span(*bounds)}. To allow for that, "
            "add --unanswered widen."
        )
    else:
        fate = _fate(policy, units.graded)
    return [Notice("unanswered", f"{', and '.join(causes)}. {fate}")]
