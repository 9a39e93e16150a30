"""The JSON routes, for pipelines that do not speak Redis. One table defines them and their description."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import anyio
from msgspec import Meta, Struct
from starlette.exceptions import HTTPException
from starlette.requests import Request

from streamest import limits
from streamest.answer.figures import Notice
from streamest.errors import InvalidInput
from streamest.service import cures
from streamest.service.guard import EntryError, read_batch, read_one
from streamest.service.owner import settle
from streamest.store import claims
from streamest.store.accounts import all_balances
from streamest.store.server import Server
from streamest.store.studies import Point, StoredStudy, all_statuses
from streamest.study.events import Item, checked_vote, details_of, item_fields
from streamest.study.money.balance import Balance
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_of
from streamest.study.reporting.status import FOR_LABELERS, Status, Trend, Window
from streamest.study.setup.settings import Settings

_In = TypeVar("_In")
_Out = TypeVar("_Out")
# A token for votes must not spend an account.
_NOT_OVER_HTTP = ("price", "check_price", "account")


class NewItem(Struct, forbid_unknown_fields=True):
    item: str
    payload: str | None = None
    segment: str | None = None
    score: float | None = None
    weight: float | None = None

    def entry(self, settings: Settings) -> list[str]:
        return item_fields(Item(self.item, self.payload or "", self.segment or "", self.score, self.weight), settings)


class NewVote(Struct, forbid_unknown_fields=True):
    item: str
    vote: (
        Annotated[str, Meta(description="yes/no, y/n, true/false, 1/0, or a label; skip or give-up")]
        | bool
        | int
        | float
    )
    request: str | None = None
    voter: str | None = None
    vote_score: Annotated[float, Meta(description="Any number that is higher for a likelier yes.")] | None = None
    # An observer with windows meets its items in their votes, so these may tell of the item.
    payload: str | None = None
    segment: str | None = None
    score: float | None = None
    weight: float | None = None

    def as_item(self) -> Item:
        return Item(self.item, self.payload or "", self.segment or "", self.score, self.weight)


class Claim(Struct, forbid_unknown_fields=True):
    voter: Annotated[str, Meta(max_length=limits.ID_BYTES, description="Gets no item twice.")] = ""
    count: Annotated[int, Meta(ge=1, le=limits.HTTP_BATCH)] = 1
    wait: Annotated[float, Meta(ge=0, le=limits.HTTP_WAIT_SECONDS, description="Seconds to wait for one.")] = 0
    hold: Annotated[float, Meta(ge=0.01, le=30 * 86_400, description="Seconds until others may have them.")] = 300
    expert: Annotated[bool, Meta(description="Claim checks, to be answered at /verdicts.")] = False


class NewBudget(Struct, forbid_unknown_fields=True):
    budget: int | None = None
    checks: int | None = None


class NewCap(Struct, forbid_unknown_fields=True):
    cap: int


class NewThreshold(Struct, forbid_unknown_fields=True):
    threshold: Annotated[float | str | None, Meta(description="Such as 0.05 or 5%. Null removes it.")]


class Holds(Struct, forbid_unknown_fields=True):
    requests: Annotated[list[Annotated[str, Meta(max_length=limits.ID_BYTES)]], Meta(max_length=limits.HTTP_BATCH)]
    hold: Annotated[float, Meta(ge=0, le=30 * 86_400, description="Seconds from now; 0 hands them back.")] = 300
    expert: bool = False


class Release(Struct, forbid_unknown_fields=True):
    all: Annotated[bool, Meta(description="Also the holds of labelers at work.")] = False


class GiveUp(Struct, forbid_unknown_fields=True):
    older_than: Annotated[float, Meta(ge=0, description="Seconds. Without it, the starved requests.")] | None = None


class Claimed(Struct, omit_defaults=True):
    requests: list[claims.Request]
    done: bool
    idle: Annotated[Literal["enrolling", "paused"], Meta(description="If the study is not running.")] | None = None
    warnings: Annotated[list[Notice], Meta(description="Why the study does not move, and the cure.")] = []
    question: str = ""
    labels: Annotated[tuple[str, ...], Meta(description="What to answer with, if not yes or no.")] = ()
    image_fields: Annotated[tuple[str, ...], Meta(description="Those of a payload that hold an image's address.")] = ()


class Affected(Struct):
    requests: int


class Written(Struct, omit_defaults=True):
    written: int
    late: Annotated[int, Meta(description="For the labeling page: how many of them will not count.")] = 0


class Studies(Struct):
    studies: list[Status]
    # The reason for each study whose status cannot be read.
    unreadable: dict[str, str]


class Accounts(Struct):
    accounts: list[Balance]


class History(Struct):
    trace: Annotated[list[Point], Meta(description="Each point is [votes, estimate, low, high].")]
    windows: list[Window]


def _checked(entries: Iterable[_In], check: Callable[[_In], _Out]) -> list[_Out]:
    passed = []
    for index, entry in enumerate(entries):
        try:
            passed.append(check(entry))
        except InvalidInput as error:
            raise EntryError(index, str(error)) from None
    return passed


def _claimed(requests: list[claims.Request], status: Status, settings: Settings) -> Claimed:
    # This worker may be about to take the study, and whoever has requests can go on meanwhile.
    codes = set(FOR_LABELERS) - ({"no_owner"} if requests else set())
    warnings = [notice for notice in status.warnings if notice.code in codes]
    idle = status.state if status.state == "enrolling" or status.state == "paused" else None
    labels, done = (
        settings.choices.labels if settings.choices.multiclass else (),
        status.state == "done" and not requests,
    )
    return Claimed(requests, done, idle, warnings, status.question, labels, settings.image_field)


def _claims(stored: StoredStudy, settings: Settings, expert: bool) -> claims.Claims:
    return claims.Claims(stored, settings.repeat_voters, claims.side_of(stored.name, settings, expert))


def _is_the_page(request: Request) -> bool:
    return "streamest-page" in request.headers


async def _voter(request: Request, stored: StoredStudy, given: str) -> str:
    return await claims.usual_name(stored, given) if _is_the_page(request) else given


class Api:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._polls = 0
        self.closing = False

    def _stored(self, request: Request) -> StoredStudy:
        return StoredStudy(self._server, request.path_params["study"])

    async def _applied(self, stored: StoredStudy, command_id: str) -> Status:
        await settle(stored, "control", command_id)
        return await stored.status()

    async def list_studies(self, _: Request) -> Studies:
        return Studies(*await all_statuses(self._server))

    async def accounts(self, _: Request) -> Accounts:
        return Accounts(await all_balances(self._server))

    async def status(self, request: Request) -> Status:
        return await self._stored(request).status()

    async def history(self, request: Request) -> History:
        stored = self._stored(request)
        await stored.settings()
        return History(await stored.trace(), await stored.windows())

    async def trend(self, request: Request) -> Trend:
        last = request.query_params.get("last")
        if last is not None and not (last.isascii() and last.isdigit() and len(last) < 10):
            most = (await self._stored(request).settings()).kept_windows
            raise InvalidInput(f"last is {last[:40]!r}; give a whole number from 1 to {most}.")
        return await self._stored(request).trend(None if last is None else int(last))

    async def create(self, request: Request) -> Status:
        stored = self._stored(request)
        options = await read_one(request, dict[str, Any])
        for name in (name for name in _NOT_OVER_HTTP if options.get(name) is not None):
            raise InvalidInput(f"{name} cannot be set over HTTP; declare the study in a studies file.")
        await stored.create(settings_of(options))
        return await stored.status()

    async def add_items(self, request: Request) -> Written:
        items, stored = await read_batch(request, NewItem), self._stored(request)
        settings = await stored.settings()
        entries = _checked(items, lambda new: new.entry(settings))
        await stored.append("items", entries)
        return Written(len(entries))

    async def add_votes(self, request: Request) -> Written:
        return await self._add_answers(request, expert=False)

    async def add_verdicts(self, request: Request) -> Written:
        return await self._add_answers(request, expert=True)

    async def _add_answers(self, request: Request, expert: bool) -> Written:
        given, stored = await read_batch(request, NewVote), self._stored(request)
        settings = await stored.settings()
        words = settings.choices.words
        votes = _checked(given, lambda new: checked_vote(new.item, new.vote, new.request or "", new.voter or "", words))
        names = {name: await _voter(request, stored, name) for name in {vote[3] for vote in votes}}
        details = _checked(given, lambda new: details_of(new.as_item(), settings, settings.gathers and not expert))
        for fields, new in zip(details, given, strict=True):
            fields += [] if new.vote_score is None else ["vote_score", repr(new.vote_score)]
        named = [(*vote[:3], names[vote[3]]) for vote in votes]
        in_time = await _claims(stored, settings, expert).answer(named, details)
        # Only the page is sure to have claimed what it answers.
        return Written(len(votes), len(votes) - in_time if _is_the_page(request) else 0)

    async def claim(self, request: Request) -> Claimed:
        asked, stored = await read_one(request, Claim), self._stored(request)
        if asked.wait and self._polls >= limits.HTTP_LONG_POLLS:
            detail = f"{limits.HTTP_LONG_POLLS} claims are waiting already; retry, or claim more at a time."
            raise HTTPException(429, detail, {"Retry-After": "1"})
        deadline, wait = anyio.current_time() + asked.wait, 0.0
        self._polls += 1
        try:
            settings, voter = await stored.settings(), await _voter(request, stored, asked.voter)
            source = _claims(stored, settings, asked.expert)
            while not (requests := await source.claim(voter, asked.count, asked.hold, wait)):
                status, wait = await stored.status(), min(deadline - anyio.current_time(), 0.5)
                if status.state == "done" or wait <= 0 or self.closing or await request.is_disconnected():
                    return _claimed([], status, settings)
        finally:
            self._polls -= 1
        if await request.is_disconnected():
            await source.hold([taken.request for taken in requests], 0)
        return _claimed(requests, await stored.status(), settings)

    async def hold(self, request: Request) -> Affected:
        asked, stored = await read_one(request, Holds), self._stored(request)
        await _claims(stored, await stored.settings(), asked.expert).hold(asked.requests, asked.hold)
        return Affected(len(asked.requests))

    async def release(self, request: Request) -> Affected:
        return Affected(await self._stored(request).release(everything=(await read_one(request, Release)).all))

    async def give_up(self, request: Request) -> Affected:
        return Affected(await cures.give_up(self._stored(request), (await read_one(request, GiveUp)).older_than))

    async def set_cap(self, request: Request) -> Status:
        return await cures.set_cap(self._stored(request), (await read_one(request, NewCap)).cap)

    async def start(self, request: Request) -> Status:
        return await self._applied(stored := self._stored(request), await stored.start())

    async def pause(self, request: Request) -> Status:
        return await self._applied(stored := self._stored(request), await stored.pause())

    async def resume(self, request: Request) -> Status:
        return await self._applied(stored := self._stored(request), await stored.resume())

    async def set_threshold(self, request: Request) -> Status:
        stored, new = self._stored(request), await read_one(request, NewThreshold)
        return await self._applied(stored, await stored.set_threshold(new.threshold))

    async def set_budget(self, request: Request) -> Status:
        stored, new = self._stored(request), await read_one(request, NewBudget)
        return await self._applied(stored, await stored.set_budget(new.budget, new.checks))


class Operation(NamedTuple):
    """Every method but GET is guarded."""

    method: str
    path: str
    handler: Callable[[Api, Request], Awaitable[object]]
    summary: str
    reply: Any
    body: Any = None
    # Its whole-number query parameters.
    query: tuple[str, ...] = ()


_STUDY = "/v1/studies/{study}"
OPERATIONS = (
    Operation("GET", "/v1/studies", Api.list_studies, "The status of every study.", Studies),
    Operation("GET", "/v1/accounts", Api.accounts, "What each account has spent and has left.", Accounts),
    Operation("GET", _STUDY, Api.status, "The study's status.", Status),
    Operation("PUT", _STUDY, Api.create, "Create a study. The same options again are harmless.", Status, Options),
    Operation("GET", f"{_STUDY}/history", Api.history, "The estimate by votes spent, and finished windows.", History),
    Operation("GET", f"{_STUDY}/trend", Api.trend, "The last windows, and the change.", Trend, query=("last",)),
    Operation("POST", f"{_STUDY}/items", Api.add_items, "Enroll an item or a batch.", Written, NewItem | list[NewItem]),
    Operation("POST", f"{_STUDY}/start", Api.start, "Close the pool and begin.", Status),
    Operation("POST", f"{_STUDY}/claims", Api.claim, "Claim open requests, waiting for one if asked.", Claimed, Claim),
    Operation("POST", f"{_STUDY}/votes", Api.add_votes, "Send a vote or a batch.", Written, NewVote | list[NewVote]),
    Operation(
        "POST", f"{_STUDY}/verdicts", Api.add_verdicts, "Send the expert's answers.", Written, NewVote | list[NewVote]
    ),
    Operation("POST", f"{_STUDY}/holds", Api.hold, "Keep claimed requests longer, or hand them back.", Affected, Holds),
    Operation("POST", f"{_STUDY}/release", Api.release, "End the holds of silent labelers.", Affected, Release),
    Operation("POST", f"{_STUDY}/give-up", Api.give_up, "End items unresolved that nobody answers.", Affected, GiveUp),
    Operation("POST", f"{_STUDY}/cap", Api.set_cap, "Lower the vote cap.", Status, NewCap),
    Operation("POST", f"{_STUDY}/pause", Api.pause, "Make no more requests for now.", Status),
    Operation("POST", f"{_STUDY}/resume", Api.resume, "Make requests again.", Status),
    Operation("POST", f"{_STUDY}/budget", Api.set_budget, "Change either budget.", Status, NewBudget),
    Operation("POST", f"{_STUDY}/threshold", Api.set_threshold, "Set or remove the threshold.", Status, NewThreshold),
)
# What the labeling page may call.
FOR_THE_PAGE = (Api.claim, Api.hold, Api.add_votes, Api.add_verdicts)
