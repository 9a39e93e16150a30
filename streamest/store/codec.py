"""The stored format. Everything is JSON text, so it can be read with redis-cli."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec
import numpy as np
from msgspec import Struct

from streamest.errors import StoredDataError
from streamest.inference.focus import Focus
from streamest.inference.game import Bets, Game
from streamest.inference.pace import Aim
from streamest.inference.tally import Cell
from streamest.inference.thinned import BandPlan
from streamest.inference.tilt import Tilt
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.counting.games import Placed
from streamest.study.events import Item
from streamest.study.state.gathered import Cast
from streamest.study.state.phases import Phase, Role
from streamest.study.state.walks import Walk

FORMAT = 4
# The formats before this one stored no games.
WITH_GAMES = 3

_CELL_FORM = ",".join(["%d"] * len(Cell._fields))
_CELL_TYPES = [*Cell.__annotations__.values()]
_LAST_ZEROS = re.compile("(,0)+$")
_encoder = msgspec.json.Encoder()
decode_walk = msgspec.json.Decoder(Walk).decode
decode_cast = msgspec.json.Decoder(Cast).decode
decode_walks = msgspec.json.Decoder(list[Walk]).decode


class _StoredRule(Struct):
    # Row n has the n + 1 states with n votes.
    stop: list[list[float]]
    value: list[list[float]]
    filter_votes: int


class _StoredPhase(_StoredRule, omit_defaults=True):
    expected: Population
    role: Role
    checkpoint: int | None
    items: int | None
    spend_limit: int | None
    failure: str | None
    # Format 1 has none, and its previous window is kept as it is.
    aim: Aim = Aim(0.0)
    exact: bool = False
    focus: Focus | None = None
    tilt: Tilt | None = None
    # A band is (size, rule, chance, forecast). Its rule is a place among the phase's own and these.
    rules: list[_StoredRule] = []
    bands: list[tuple[float, int, int, float]] = []


class _StoredGame(Struct):
    stretch: int
    items: float
    staked: float
    # This is `Game.winning`, under the name that the format has for it.
    target: float
    total: float
    crossed: bool
    # In base64: a byte for each gambler in `won`, and little-endian doubles in the rest.
    won: bytes
    angles: bytes
    wealth: bytes
    bets: bytes
    seen: tuple[float, float] = (0.0, 0.0)


_PLAIN_FIELDS = [name for name in Phase.__dataclass_fields__ if name not in ("rule", "bands")]


def encode(value: object) -> str:
    return _encoder.encode(value).decode()


def encode_each(values: list[Walk]) -> list[str]:
    # One call for all is several times faster, and JSON never holds a raw line feed.
    return _encoder.encode_lines(values).decode().split("\n")[:-1]


def _stored_rule(rule: Rule) -> _StoredRule:
    stop, value = ([row[: n + 1] for n, row in enumerate(table.tolist())] for table in (rule.stop, rule.value))
    return _StoredRule(stop, value, rule.filter_votes)


def _rule(stored: _StoredRule) -> Rule:
    size = len(stored.stop)
    stop, value = np.ones((size, size)), np.zeros((size, size))
    stop[np.tril_indices(size)] = np.concatenate(stored.stop)
    value[np.tril_indices(size)] = np.concatenate(stored.value)
    if not ((stop >= 0) & (stop <= 1)).all() or stop[0, 0] != (size == 1) or stop[-1].min() < 1:
        raise ValueError("a rule's stopping probabilities are impossible")
    return Rule(stop, value, stored.filter_votes)


def encode_phase(phase: Phase) -> str:
    rules = list(dict.fromkeys([phase.rule, *(band.rule for band in phase.bands)]))
    own, *others = map(_stored_rule, rules)
    bands = [(band.size, rules.index(band.rule), band.chance, band.forecast) for band in phase.bands]
    rest = {name: getattr(phase, name) for name in _PLAIN_FIELDS}
    return encode(_StoredPhase(own.stop, own.value, own.filter_votes, rules=others, bands=bands, **rest))


def decode_phase(text: bytes) -> Phase:
    stored = msgspec.json.decode(text, type=_StoredPhase)
    rules = [*map(_rule, (stored, *stored.rules))]
    bands = tuple(BandPlan(size, rules[rule], chance, forecast) for size, rule, chance, forecast in stored.bands)
    return Phase(rules[0], bands=bands, **{name: getattr(stored, name) for name in _PLAIN_FIELDS})


def encode_cell(cell: Cell) -> str:
    # Most studies use few of the fields.
    return _LAST_ZEROS.sub("", _CELL_FORM % cell)


def decode_cell(text: bytes) -> Cell:
    numbers = [*map(int, text.split(b","))]
    numbers += [0] * (len(_CELL_TYPES) - len(numbers))
    return Cell._make([kind(number) for kind, number in zip(_CELL_TYPES, numbers, strict=True)])


def encode_game(placed: Placed) -> str:
    game = placed.bets.game
    angles, wealth, sizes = (array.astype("<f8").tobytes() for array in (game.angles, game.wealth, placed.bets.sizes))
    numbers = placed.stretch, placed.items, placed.staked, game.winning, float(game.total)
    return encode(_StoredGame(*numbers, game.crossed, game.won.tobytes(), angles, wealth, sizes, placed.seen))


def decode_game(text: bytes) -> Placed:
    stored = msgspec.json.decode(text, type=_StoredGame)
    angles, wealth, sizes = (np.frombuffer(data, "<f8") for data in (stored.angles, stored.wealth, stored.bets))
    if not all(np.isfinite(array).all() for array in (angles, wealth, sizes)) or sizes.min() < 0:
        raise ValueError("a game's numbers are impossible")
    won = np.frombuffer(stored.won, bool).reshape(2, len(angles) - 1)
    wealth = wealth.reshape(2, -1, len(angles) - 1)
    game = Game(stored.target, angles, wealth, won, stored.total, stored.crossed)
    return Placed(stored.stretch, stored.items, Bets(game, sizes.reshape(wealth.shape)), stored.staked, stored.seen)


def encode_marks(item: Item) -> str:
    return "" if item.score is None and item.weight is None else encode((item.score, item.weight))


def decode_marks(texts: Sequence[bytes | None]) -> Floats:
    """Returns the marks as [item, score or weight], with NaN for what is missing."""
    return np.array(msgspec.json.decode(b"[%b]" % b",".join(text or b"[null,null]" for text in texts)), float)


def check_format(study: str, stored: bytes | None) -> None:
    with reading(study):
        version = int(stored or b"")
    if version > FORMAT:
        raise StoredDataError(
            f"study {study} is stored in format {version}, and this release reads up to {FORMAT}; upgrade streamest."
        )


@contextmanager
def reading(study: str) -> Iterator[None]:
    """Turns any failure to make sense of stored data into one clear error."""
    try:
        yield
    except (msgspec.DecodeError, ValueError, LookupError, TypeError) as error:
        raise StoredDataError(
            f"the stored data of study {study} is damaged ({type(error).__name__}: {error}); "
            f"restore it from a backup, or run: streamest delete {study}"
        ) from error
