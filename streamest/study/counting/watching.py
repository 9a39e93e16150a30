"""What a sample notes of each counted walk beside its tally, which tells neither the items' order nor their weights."""

from collections.abc import Callable

from streamest.inference.checked import chance_at
from streamest.inference.course import Course
from streamest.inference.tally import Cell
from streamest.study.state.ledger import Heaviness, SampleLedger
from streamest.study.state.walks import Walk
from streamest.study.targets.target import Target

Watcher = Callable[[Walk, Cell], None]


def _of_the_course(target: Target, course: Course) -> Watcher:
    settings, choices = target.settings, target.choices
    values = dict(zip(choices.letters, choices.questions[0].values, strict=True))
    # A rule asks on by the answers, so only a first vote means the same all along. An observer's votes come anyway.
    taken = None if settings.observe else 1

    def watch(walk: Walk, cell: Cell) -> None:
        answers = [values[letter] for letter in (walk.answers if settings.budget else walk.judged) if letter in values]
        if answers and not cell.unresolved and target.outcome(cell) is not None:
            course.add(sum(answers[:taken]) / len(answers[:taken]), target.value(cell))

    return watch


def _of_the_weights(target: Target, ledger: SampleLedger) -> Watcher:
    def watch(walk: Walk, cell: Cell) -> None:
        if walk.weight and not cell.unresolved and any(target.said(cell)):
            own = ledger.heaviness.get(cell.segment, Heaviness())
            ledger.heaviness[cell.segment] = own.added(
                target.value(cell) > 0.5, walk.weight, target.weight(cell) / chance_at(cell.chance)
            )

    return watch


def watchers_of(target: Target, ledger: SampleLedger) -> list[Watcher]:
    settings, watchers = target.settings, []
    if not settings.in_random_order:
        ledger.course = ledger.course or Course()
        watchers.append(_of_the_course(target, ledger.course))
    if settings.weighted and settings.window:
        watchers.append(_of_the_weights(target, ledger))
    return watchers
