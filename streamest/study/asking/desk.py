"""What stands between a walk's last vote and its being counted: nothing, or the expert's desk.

The desk's rules:

1. Items reach it in admission order, once their votes are in. Each is given a chance of a check, higher where
   its forecast is in doubt, and paced so that the checks end with the votes. A hash decides.
2. A chance rests on the item's own votes and on earlier items, never on later ones.
3. Checks go out in rounds of growing size. The next round waits until this one is counted, and then takes
   its chances from a copy of the forecaster. So the result does not depend on how fast the expert is.
4. An item's forecast is made when it is counted, from every item before it.
5. Every check costs one, and none is sent past the budget. An expired check is replaced like a vote. A
   skipped one is not, as it would go to the same expert. Without an answer the item is unresolved.
6. Items that come after the last check has gone out had no chance of one, and say nothing.
7. An item that is drawn again takes no new votes. Once it has been checked, that answer serves every later draw.
8. A study that stops once decided keeps only a few checks, and the votes for them, ahead of the count.
"""

from collections import OrderedDict, deque
from math import ceil, inf

from streamest.inference.checked import chance_at, chance_level, doubt, forecast_level
from streamest.inference.forecaster import Ballot, Forecast
from streamest.inference.tally import Tally
from streamest.study.asking.ahead import Ahead
from streamest.study.asking.voters import ANSWERED, CLOSED, UNKNOWN_REQUEST
from streamest.study.drawing.order import order_of
from streamest.study.events import Reason, Refusal, Vote
from streamest.study.setup.settings import Settings
from streamest.study.setup.vocabulary import EXPIRED, MISSED
from streamest.study.state.ledger import Changes, CheckLedger, Ledger, SampleLedger
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Check, Step, Walk, check_draw, parse_request

UNCHECKED = Refusal(Reason.UNREQUESTED, "no check was requested for this item")
_ROUND_GROWTH = 2.5
# A round that would begin past this share of the checks is not worth the wait.
_LAST_ROUND = 0.8
# Checks that the votes leave over go to items without votes, if they are more than this share.
_LEFT_OVER = 0.05
# The means that pace the checks follow about this many items.
_MEMORY = 200
# The doubt that a new round expects is that of the items around this many checks.
_RECENT_CHECKS = 8


def rounds_of_checks(budget: int) -> int:
    rounds, ends = 1, CheckLedger().round_ends
    while ends <= _LAST_ROUND * budget:
        rounds, ends = rounds + 1, ceil(_ROUND_GROWTH * ends)
    return rounds


class Desk:
    """Serves a study without checks, whose walks are counted as soon as it is their turn."""

    def __init__(
        self, settings: Settings, study_ledger: Ledger, ledger: SampleLedger, phases: list[Phase], line: deque[Walk]
    ) -> None:
        self._settings, self._study_ledger, self._ledger = settings, study_ledger, ledger
        self._phases, self._line = phases, line
        self._ahead = Ahead(settings, study_ledger, ledger)
        # Walks with an open check, by item, oldest first.
        self.open: OrderedDict[str, Walk] = OrderedDict()
        # Where answers are reused, this holds each item's first walk.
        self._first: dict[str, Walk] | None = {} if settings.reuses_answers else None

    def remember(self, walk: Walk) -> bool:
        """Returns whether an earlier walk of its item has taken the votes. Walks come in admission order."""
        if self._first is None:
            return False
        walk.again = self._first.setdefault(walk.item, walk) is not walk
        return walk.again

    def spares(self, walk: Walk) -> bool:
        """Returns whether the walk gets no votes, though its item has had none."""
        return False

    def _voted(self, walk: Walk) -> Walk:
        return self._first[walk.item] if self._first else walk

    def send(self, changes: Changes, now: float) -> None:
        """Takes on the walks whose votes are in."""

    def release(self, walk: Walk, changes: Changes, now: float) -> bool:
        """Returns whether the first walk in line, whose votes are in, is to be counted now."""
        return True

    def admits(self, with_votes: bool) -> bool:
        return not self._settings.spares_labels or len(self._line) < self._ahead.labels(self._ledger.counted)

    @property
    def has_asked_all(self) -> bool:
        """Returns whether every item's label has been asked for, and will serve all its draws."""
        return bool(self._ledger.sizes) and len(self._first or ()) == self._ledger.pool.size

    @property
    def exhausted(self) -> bool:
        """Returns whether further items would say nothing."""
        return False

    @property
    def wants_items(self) -> bool:
        """Returns whether more items are wanted even though the votes are spent."""
        return False

    def unresolved(self, tally: Tally) -> int:
        return self._ledger.unresolved

    def verdict(self, verdict: Vote, walk: Walk | None, changes: Changes) -> Refusal | None:
        return UNCHECKED

    def expire(self, due: float, changes: Changes, now: float) -> None:
        """Closes the checks that were asked by `due`."""

    def abandon(self, changes: Changes) -> None:
        """Gives up on every walk in line."""


class PanelDesk(Desk):
    def release(self, walk: Walk, changes: Changes, now: float) -> bool:
        if walk.again:
            walk.recalled = self._voted(walk).answers
        return True


class ExpertDesk(Desk):
    def __init__(
        self, settings: Settings, study_ledger: Ledger, ledger: SampleLedger, phases: list[Phase], line: deque[Walk]
    ) -> None:
        super().__init__(settings, study_ledger, ledger, phases, line)
        self._checks = ledger.checks = ledger.checks or CheckLedger()
        self._draws, self._letters = order_of(settings).draws, settings.choices.letters
        asked = ((walk.check.asked_at, walk.index, walk) for walk in line if walk.check and walk.check.is_open)
        self.open.update((walk.item, walk) for *_, walk in sorted(asked))
        # Where answers are reused, this holds the check of each item that has had one.
        self._asked: dict[str, Check] = {}
        self._uncounted = sum(bool(walk.check and walk.check.was_sent) for walk in line)

    def remember(self, walk: Walk) -> bool:
        if self._first is not None and walk.check and walk.check.was_sent:
            self._asked[walk.item] = walk.check
        return super().remember(walk)

    @property
    def _left(self) -> int:
        return self._study_ledger.check_budget - self._checks.requested

    @property
    def exhausted(self) -> bool:
        return self._left <= 0

    @property
    def wants_items(self) -> bool:
        return self._checks.seen == self._ledger.admitted and self._left > _LEFT_OVER * self._study_ledger.check_budget

    @property
    def has_asked_all(self) -> bool:
        return len(self._asked) == self._ledger.pool.size and bool(self._ledger.sizes)

    @property
    def _room(self) -> float:
        """Returns how many more checks may be sent ahead of the count."""
        return self._ahead.labels(self._checks.requested - self._uncounted) - self._uncounted

    def admits(self, with_votes: bool) -> bool:
        checks, most, room = self._checks, self._settings.max_in_flight, self._room
        # Draws that reuse their votes cost nothing, so only the aim keeps them from running far past the last check.
        if not with_votes or self._ledger.admitted >= (self._phases[-1].aim.items or inf):
            return checks.seen == self._ledger.admitted and len(self.open) < most and room > 0
        if self._settings.spares_labels:
            if self._phases[-1].checks_all:
                per_check = 1.0
            else:
                per_check = self._study_ledger.budget / self._study_ledger.check_budget / max(checks.cost, 1)
            return self._ledger.admitted - checks.seen < max(room, 1) * max(per_check, 1) + 2
        return len(self._line) < self._ahead.waiting_for_the_expert

    def unresolved(self, tally: Tally) -> int:
        """Counts only the items whose check got no answer, as missing votes only make a forecast worse."""
        return int(sum(items for cell, items in tally.items() if cell.unresolved))

    def _round_is_open(self, walk: Walk) -> bool:
        checks = self._checks
        phase = self._phases[walk.phase]
        if phase.checks_all:
            return True
        if phase.items:
            # The phases toward a decision are short and keep few checks open, so each is a round that need not wait.
            if walk.phase == checks.phase:
                return True
            checks.phase, checks.cost = walk.phase, phase.cost
        elif checks.requested < checks.round_ends or checks.round_ends > _LAST_ROUND * self._study_ledger.check_budget:
            return True
        elif self._ledger.counted < checks.seen:
            return False
        checks.begin_round()
        checks.round_ends = ceil(_ROUND_GROWTH * checks.requested)
        # The new forecasts have doubts of another size. Chances that dip below the bets would cost much wealth.
        checks.doubt = checks.next_doubt
        checks.weight = min(checks.weight, _MEMORY / 10)
        return True

    def _to_come(self, walk: Walk) -> float:
        """Returns the items that the remaining checks must last for, this one included."""
        checks, aim, pool = self._checks, self._phases[walk.phase].aim, self._ledger.pool
        to_come = aim.to_come(checks.votes, checks.seen, checks.cost * self._settings.different)
        if pool.closed:
            return min(to_come, self._draws(pool) - checks.seen)
        # Nobody knows how much more there will be, so the checks last for the pool, or for half as many again.
        soon = max(pool.size - checks.seen, checks.seen / 2, 2 * self._left)
        return min(to_come, soon) if aim.open_ended else to_come

    def _ballot(self, walk: Walk) -> Ballot:
        return [(voter, self._letters.index(letter)) for voter, letter in self._voted(walk).cast]

    def _doubt(self, forecast: Forecast) -> float:
        """Returns the forecast's doubt, which the chance of a check is in proportion to."""
        return doubt(forecast[1])

    def _record(self, check: Check, forecast: Forecast, verdict: int | None) -> None:
        """Writes into the check what the bets need of the forecast."""
        calibration = self._checks.calibration
        check.forecast = forecast_level(calibration.adjusted(forecast[1]))
        if verdict is not None:
            calibration.learn(forecast[1], verdict)

    @property
    def _verdicts_counted(self) -> float:
        return sum(self._checks.calibration.verdicts)

    def _chance(self, walk: Walk) -> int:
        checks, phase = self._checks, self._phases[walk.phase]
        known = walk.item in self._asked
        memory = _MEMORY * phase.sparseness
        about = self._ballot(walk), walk.band, self._voted(walk).score
        if phase.focus:
            return 0 if known else phase.focus.chance(forecast_level(checks.of_the_round.forecast(*about)[1]))
        own = 0.0 if known else self._doubt(checks.of_the_round.forecast(*about))
        if not checks.doubt:
            checks.cost, checks.doubt, checks.next_doubt = phase.cost, own, own
        elif walk.band and walk.phase != checks.phase:
            # Other bands get votes now.
            checks.cost, checks.weight, checks.phase = phase.cost, memory / 10, walk.phase
        to_come = self._to_come(walk) * self._settings.different
        unasked = self._ledger.pool.size - len(self._asked) if self._ledger.sizes else inf
        sure = known or min(to_come, unasked) <= self._left or phase.checks_all
        chance = 1.0 if sure else self._left / to_come * own / max(checks.doubt, 1e-9)
        checks.weight = min(checks.weight + 1, memory)
        checks.cost += (walk.votes - checks.cost) / checks.weight
        checks.doubt += (own - checks.doubt) / checks.weight
        return chance_level(chance)

    def _ask(self, walk: Walk, check: Check, changes: Changes, now: float) -> None:
        check.is_open, check.asked_at = True, now
        self.open[walk.item] = walk
        self._checks.requested += 1
        self._uncounted += not check.answers
        if self._first is not None:
            self._asked[walk.item] = check
        changes.checks.append((walk.check_request, walk.item))

    def _take(self, walk: Walk, chance: int | None, changes: Changes) -> Check:
        walk.check = Check(chance)
        changes.walks[walk.index] = walk
        self._checks.seen += 1
        self._checks.votes += walk.votes
        return walk.check

    def _is_held_up(self) -> bool:
        full = len(self.open) >= self._ahead.open_checks
        return self._study_ledger.paused or self._ledger.precise or full or self._room <= 0

    def send(self, changes: Changes, now: float) -> None:
        checks, ledger, settings = self._checks, self._ledger, self._settings
        while checks.seen < ledger.admitted:
            walk = self._line[checks.seen - ledger.counted]
            if walk.step < Step.FINISHED:
                return
            if self.exhausted or (ledger.precise and not self.open):
                self._take(walk, None, changes)
            elif self._is_held_up() or not self._round_is_open(walk):
                return
            else:
                chance = self._chance(walk)
                check = self._take(walk, chance, changes)
                coin = check_draw(settings.seed, ledger.pool.number, walk.name)
                if coin < chance_at(chance) and walk.item not in self._asked:
                    self._ask(walk, check, changes, now)

    def release(self, walk: Walk, changes: Changes, now: float) -> bool:
        if walk.check is None:
            self.send(changes, now)
        if walk.check is None or walk.check.is_open:
            return False
        checks, check = self._checks, walk.check
        self._uncounted -= check.was_sent
        learned_before = walk.again and not check.answers
        if learned_before and check.chance == 0:
            walk.recalled = self._asked[walk.item].answers[-1]
        check.first = self._voted(walk).answers.lstrip(MISSED)[:1]
        ballot, score = self._ballot(walk), self._voted(walk).score
        verdict = self._letters.index(walk.judged) if walk.judged else None
        if learned_before:
            forecast = checks.learning.forecast(ballot, walk.band, score)
        else:
            forecast = checks.learning.learn(ballot, verdict, walk.band, score)
        self._record(check, forecast, verdict)
        # An item that is spared says nothing of the doubts to come.
        own = checks.next_doubt if self.spares(walk) else self._doubt(forecast)
        # This goes by what is counted, as what has been sent depends on the expert's speed.
        recent = _RECENT_CHECKS * (self._ledger.counted + 2) / (self._verdicts_counted + 1)
        checks.next_doubt += ((0.0 if walk.recalled else own) - checks.next_doubt) / recent
        return True

    def _close(self, walk: Walk, check: Check, answer: str, changes: Changes) -> None:
        del self.open[walk.item]
        check.is_open = False
        check.answers += answer
        changes.walks[walk.index] = walk
        self._checks.missed += answer in MISSED
        self._checks.verdicts += answer not in MISSED

    def verdict(self, verdict: Vote, walk: Walk | None, changes: Changes) -> Refusal | None:
        _, answer, request, voter = verdict
        check = walk.check if walk else None
        if walk and check and check.is_open and request in ("", walk.check_request):
            check.voter = voter
            self._close(walk, check, answer, changes)
            return None
        if request:
            index, number = parse_request(request, "c") or (-1, 0)
        else:
            index, number = (walk.index if walk else -1), 0
        if walk and check and index == walk.index and check.answers and number <= len(check.answers):
            return CLOSED if check.answers[number - 1] == EXPIRED else ANSWERED
        if not walk and 0 <= index < self._ledger.first + self._ledger.counted:
            # A counted walk is no longer in memory, so an expiry can be ruled out only if there was none.
            return CLOSED if self._checks.missed or index < self._ledger.first else ANSWERED
        return UNKNOWN_REQUEST if request else UNCHECKED

    def expire(self, due: float, changes: Changes, now: float) -> None:
        while self.open:
            walk = next(iter(self.open.values()))
            check = walk.check
            if check is None or check.asked_at > due:
                return
            self._close(walk, check, EXPIRED, changes)
            if len(check.answers) < self._settings.max_skips and not self.exhausted:
                self._ask(walk, check, changes, now)

    def abandon(self, changes: Changes) -> None:
        for walk in self._line:
            if walk.check is None:
                self._take(walk, None, changes)
            elif walk.check.is_open:
                self._close(walk, walk.check, EXPIRED, changes)
