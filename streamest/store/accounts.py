"""Accounts as they are stored. Each is one value in a slot of its own, which is replaced only if nobody else has."""

from collections.abc import Callable
from typing import TypeVar

import msgspec
from msgspec import Struct

from streamest.errors import StoredDataError
from streamest.store import codec
from streamest.store.keys import ACCOUNTS, Keys
from streamest.store.server import Server
from streamest.study.money.account import Account, holder_of, used_of
from streamest.study.money.balance import Balance, balance_of
from streamest.study.state.funds import Bill

_T = TypeVar("_T")


class _Stored(Struct):
    format: int
    account: msgspec.Raw


class StoredAccount:
    def __init__(self, server: Server, name: str) -> None:
        self._server, self.name = server, name

    def _decoded(self, text: bytes) -> Account:
        try:
            stored = msgspec.json.decode(text, type=_Stored)
            if stored.format > codec.FORMAT:
                raise StoredDataError(f"account {self.name} is stored in format {stored.format}; upgrade streamest.")
            return msgspec.json.decode(stored.account, type=Account)
        except msgspec.DecodeError as error:
            raise StoredDataError(f"account {self.name} is damaged ({error}); restore it from a backup.") from None

    async def _read(self) -> tuple[bytes, Account | None, float]:
        text, milliseconds = await self._server.script("account", [ACCOUNTS], self.name)
        if account := self._decoded(text) if text else None:
            account.roll(milliseconds / 1000)
        return text, account, milliseconds / 1000

    async def read(self) -> Account | None:
        return (await self._read())[1]

    async def change(self, step: Callable[[Account, float], _T], new: Callable[[], Account] | None = None) -> _T | None:
        """Takes a step with the server's time, again and again until nobody has come between.

        Returns None if there is no such account, and no `new` one to begin with.
        """
        # This worker's studies would otherwise all collide at the end of a window.
        async with self._server.in_turn:
            while True:
                text, account, now = await self._read()
                if (account := account or (new() if new else None)) is None:
                    return None
                result = step(account, now)
                changed = msgspec.json.encode(_Stored(codec.FORMAT, msgspec.Raw(msgspec.json.encode(account))))
                if changed == text or await self._server.script("account", [ACCOUNTS], self.name, text, changed):
                    return result

    async def _bill_of(self, study: str, creation: str) -> tuple[Bill | None, bool]:
        """Returns a study's latest bill, and whether the study still exists."""
        stored, left = await self._server.script("bills", Keys(study).many("state", "unpaid"), creation)
        with codec.reading(study):
            current, last = (msgspec.json.decode(text, type=Bill) if text else None for text in (stored, left))
        return (current, True) if current and current.creation == creation else (last, False)

    async def forget(self, study: str, creation: str, last: Bill | None) -> None:
        """Frees what a study that has been deleted did not spend."""
        await self.change(lambda account, now: account.forget(holder_of(study, creation), last, now))
        await self._server.call("HDEL", Keys(study)("unpaid"), creation)

    async def expect_nothing_of(self, study: str) -> None:
        await self.change(lambda account, now: account.expect(study, None, now))

    async def _bills(self, account: Account) -> tuple[dict[str, Bill], list[tuple[str, str, Bill | None]]]:
        """Returns the bills of the open reservations, and the studies that are gone."""
        bills: dict[str, Bill] = {}
        gone = []
        for study, creation in account.holders():
            if account.reservations[holder := holder_of(study, creation)].is_open:
                bill, exists = await self._bill_of(study, creation)
                bills |= {holder: bill} if bill else {}
                gone += [] if exists else [(study, creation, bill)]
        return bills, gone

    async def sweep(self) -> None:
        """Frees the reservations of studies whose deletion was cut short."""
        if account := await self.read():
            for study, creation, last in (await self._bills(account))[1]:
                await self.forget(study, creation, last)

    async def balance(self) -> Balance | None:
        _, account, now = await self._read()
        if account is None:
            return None
        bills = (await self._bills(account))[0]
        reservations = ((account.reservations[holder], bill) for holder, bill in bills.items())
        return balance_of(self.name, account, sum(own.spent_now(used_of(own, b)) for own, b in reservations), now)


async def account_names(server: Server) -> list[str]:
    return sorted(name.decode(errors="replace") for name in await server.call("HKEYS", ACCOUNTS))


async def all_balances(server: Server) -> list[Balance]:
    found = [await StoredAccount(server, name).balance() for name in await account_names(server)]
    return [balance for balance in found if balance]
