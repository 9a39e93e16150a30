"""Checks that a vote column's labels can be counted, and tells how they were."""

import re
from collections import Counter
from collections.abc import Callable

from streamest.files.cells.labels import Meaning, labels_of, parsed, spelling
from streamest.files.columns import by_content
from streamest.files.columns.by_name import called, distinctly, listed
from streamest.files.columns.doubts import Cure, Unclear
from streamest.files.options import VoteFileOptions
from streamest.files.shapes.layout import Layout

MOST_LABELS, LONGEST_LABEL, MOST_CLASSES = 1000, 10_000, 30
# Labels that are less likely to be what somebody counts.
_USUAL = re.compile(
    r"(not?|non|un|in)\b.*|(not|non|un|in).+|ham|fine|ok(ay)?|good|clean|normal|neutral|safe|other|neg(ative)?|[0if]|-1"
)
_UNSURE = re.compile(
    r".*(unsure|not sure|unclear|uncertain|unknown|hard to|can'?t|cannot|don'?t know|abstain|maybe|undecided).*"
)
_GROUPS = {Meaning.YES: "yes", Meaning.NO: "no", Meaning.EMPTY: "neither", Meaning.SKIPPED: "neither"}


def free_text(layout: Layout) -> Unclear:
    table = layout.table
    others = [p for p in range(len(table.header)) if p not in (layout.item, layout.voter, *layout.votes)]
    likely = by_content.by_likelihood(
        table, [p for p in others if by_content.is_categorical(table, p)], layout.item, layout.voter
    )
    holds = f"free text or over {MOST_LABELS:,} different values"
    problem = f"{listed(table, layout.votes)} holds {holds}, and so no votes; add --vote-column NAME."
    return Unclear(table, problem, ({"vote_column": called(table, place)} for place in likely))


def _classes(seen: Counter[str]) -> Counter[str]:
    """A cell is several labels if it is a list, or if one of its parts also stands by itself."""
    found: Counter[str] = Counter()
    alone = set(map(spelling, seen))
    for text, count in seen.items():
        parts = labels_of(text)
        several = parsed(text) is not None or "\n" in text.strip() or (len(parts) > 1 and alone.intersection(parts))
        found.update(dict.fromkeys(parts if several else [spelling(text)], count))
    return found


def _positives(classes: Counter[str]) -> list[Cure]:
    likely = sorted(
        classes, key=lambda label: (bool(_UNSURE.match(label)), bool(_USUAL.fullmatch(label)), classes[label])
    )
    unsure = [label for label in classes if _UNSURE.match(label)]
    return [
        {"positive": [label]} | ({"skip": unsure} if unsure and label not in unsure else {}) for label in likely[:3]
    ]


def check_labels(
    layout: Layout,
    options: VoteFileOptions,
    seen: Counter[str],
    classes: bool,
    first: Callable[[], tuple[int, int, str]],
) -> list[str]:
    """Returns the file's classes if it has several and `classes` allows it. `first` finds the first unknown cell."""
    table, labels = layout.table, layout.labels
    cast = Counter(
        {text: n for text, n in seen.items() if labels.meaning(text) not in (Meaning.EMPTY, Meaning.SKIPPED)}
    )
    unknown = Counter({text: n for text, n in cast.items() if labels.meaning(text) is Meaning.UNKNOWN})
    if (labels.positive or unknown) and by_content.is_free_text(cast):
        raise free_text(layout)
    found = Counter(
        {word: n for word, n in _classes(cast).items() if labels.meaning(word) not in (Meaning.EMPTY, Meaning.SKIPPED)}
    )
    every = distinctly(label for label, _ in found.most_common())
    if missing := labels.positive - {word for text in seen for word in (spelling(text), *labels_of(text))}:
        problem = f"there is no label {distinctly(sorted(missing))}; give --positive one of {every}."
        raise Unclear(table, problem, _positives(found))
    if not unknown:
        return []
    strays = [*dict.fromkeys(map(spelling, unknown))]
    if options.choices.several:
        line, place, text = first()
        cure = "mend the cell, or add --skip LABEL for each that is no vote. Nothing is rounded."
        table.fail_at(line, f"{text[:60]!r} in {table.header[place]!r} is not {labels.wanted}; {cure}")
    known = {labels.meaning(text) for text in cast} - {Meaning.UNKNOWN}
    numbers = all(re.fullmatch(r"-?\d+", word) for word in found)
    # Yes and no with a few other labels are no classes.
    mostly_votes = 10 * unknown.total() < cast.total() or (len(known) == 2 and not numbers)
    fractions = any(re.fullmatch(r"-?\d*[.,]\d+", word) for word in strays)
    if classes and not (mostly_votes or fractions) and 1 < len(found) <= MOST_CLASSES:
        return [label for label, _ in found.most_common()]
    line, place, text = first()
    problem = (
        f"{text[:60]!r} in {table.header[place]!r} is not yes or no. The column holds {every}; mend the cell, or add "
        "--positive LABEL for each label that means yes, and --skip LABEL for each that is no vote."
    )
    skips: list[Cure] = [{"skip": [*options.skip, *strays]}] if mostly_votes and len(strays) <= 12 else []
    raise Unclear(table, problem, skips + ([] if fractions else _positives(found)), line)


def summary(layout: Layout, seen: Counter[str]) -> tuple[dict[str, dict[str, int]], list[str]]:
    """How often each label was counted as yes, as no and as neither, and the same in words."""
    groups: dict[str, Counter[str]] = {name: Counter() for name in _GROUPS.values()}
    for text, count in seen.items():
        if (name := _GROUPS.get(layout.labels.meaning(text))) and (text.strip() or len(layout.votes) == 1):
            groups[name][spelling(text)] += count
    counted = {name: dict(labels.most_common()) for name, labels in groups.items()}
    words = "; ".join(f"as {name}: {distinctly(labels)}" for name, labels in counted.items() if labels)
    notes = [f"Counted {words}."]
    if layout.labels.positive and "none" in groups["neither"]:
        notes.append("'None' is read as a missing value. If it is a class, add --negative none.")
    return counted, notes
