from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from streamest.inference.tally import walked
from streamest.study.events import Item
from streamest.study.methods import METHODS
from streamest.study.setup.vocabulary import NO, SKIP, YES
from tests.support.memory import Bench

answers = st.sampled_from([YES, YES, NO, SKIP])


class AnyInterleaving(RuleBasedStateMachine):
    @initialize(
        mode=st.sampled_from([{"method": name} for name in METHODS] + [{"panel": 5}, {"checks": 3}, {"checks": 25}]),
        budget=st.integers(5, 40),
        in_flight=st.integers(1, 9),
        items=st.integers(1, 60),
        timeout=st.sampled_from([None, 2.0]),
        scored=st.booleans(),
        weighted=st.booleans(),
    )
    def begin(self, mode, budget, in_flight, items, timeout, scored, weighted):
        mode = mode | {"scored": scored and mode.get("method", "tuned") == "tuned", "weighted": weighted}
        budget += 80 * (mode.get("method") == "optimal")
        self.bench = Bench(
            budget=budget,
            max_votes=5,
            max_in_flight=in_flight,
            request_timeout=timeout,
            max_skips=3,
            pool_size=60,
            **mode,
        )
        self.bench.enroll(Item(str(n), score=n % 7 or None, weight=2.0 ** (n % 5)) for n in range(items)).start()
        self.accepted, self.disturbed = set(), False

    def _vote(self, request, item, answer, voter):
        if self.bench.vote(item, answer, request, voter) is None:
            assert request not in self.accepted
            self.accepted.add(request)
            self.disturbed |= answer == SKIP

    @precondition(lambda self: self.bench.open)
    @rule(choices=st.lists(st.tuples(st.integers(0, 99), answers), min_size=1, max_size=8))
    def answer_in_any_order(self, choices):
        for place, answer in choices:
            if self.bench.open:
                self.bench.open.rotate(place)
                self._vote(*self.bench.open.pop()[:2], answer, "")

    @precondition(lambda self: self.bench.requests)
    @rule(place=st.integers(0, 999), answer=answers, voter=st.sampled_from(["", "ann", "bob"]))
    def answer_any_request_again(self, place, answer, voter):
        self._vote(*self.bench.requests[place % len(self.bench.requests)][:2], answer, voter)

    @precondition(lambda self: self.bench.checks)
    @rule(place=st.integers(0, 999), answer=answers)
    def answer_any_check(self, place, answer):
        request, item = self.bench.checks[place % len(self.bench.checks)]
        if self.bench.verdict(item, answer, request) is None:
            assert request not in self.accepted
            self.accepted.add(request)

    @rule(change=st.integers(-5, 5))
    def change_checks(self, change):
        self.bench.command("checks", max(0, self.bench.study.ledger.check_budget + change))

    @rule(seconds=st.floats(0, 3))
    def wait(self, seconds):
        self.bench.tick(seconds)

    @rule(action=st.sampled_from(["pause", "resume", "resume"]))
    def command(self, action):
        self.bench.command(action)

    @rule(change=st.integers(-20, 20))
    def change_budget(self, change):
        self.bench.command("budget", max(0, self.bench.study.ledger.budget + change))
        self.disturbed |= change < 0

    @rule()
    def reload_from_the_stored_form(self):
        self.bench.reload()

    @invariant()
    def requests_never_exceed_the_budget(self):
        ids = [request[0] for request in self.bench.requests]
        assert len(set(ids)) == len(ids) == self.bench.sample.ledger.spent <= self.bench.study.ledger.budget
        assert len(set(self.bench.checks)) == len(self.bench.checks) <= self.bench.study.ledger.check_budget

    @invariant()
    def walks_are_counted_in_admission_order(self):
        assert [walk.index for walk in self.bench.counted] == list(range(walked(self.bench.sample.count.tally)))

    @invariant()
    def without_skips_every_walk_can_finish(self):
        sample = self.bench.sample
        if not (self.disturbed or sample.ledger.expired):
            assert sample.committed <= self.bench.study.ledger.budget
            assert not sample.ledger.unresolved or sample.settings.checks

    def teardown(self):
        if hasattr(self, "bench"):
            self.bench.command("resume")
            while self.bench.open or self.bench.open_checks:
                take = self.bench.vote if self.bench.open else self.bench.verdict
                request, item, *_ = (self.bench.open or self.bench.open_checks).pop()
                take(item, YES, request)
            ledger = self.bench.sample.ledger
            assert ledger.ending
            assert ledger.counted == ledger.admitted
            self.requests_never_exceed_the_budget()


TestAnyInterleaving = AnyInterleaving.TestCase
TestAnyInterleaving.settings = settings(max_examples=80, stateful_step_count=40)
