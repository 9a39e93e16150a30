"""What `plan` says for a panel, for a score, and for votes with checks."""

from msgspec import structs

from streamest.answer.subject import Subject
from streamest.answer.words import percent
from streamest.cli.common import show
from streamest.cli.display import facts
from streamest.errors import InvalidInput
from streamest.inference.allocation import Judged
from streamest.lab import splits
from streamest.study.methods.budgets import least
from streamest.study.setup.settings import Settings

Prices = tuple[float | None, float | None]


def _at_budget(settings: Settings, judged: Judged, half_width: float | None, items: int | None) -> splits.Split | None:
    most = settings.checks or 0

    def with_(budget: int, checks: int = most) -> splits.Split:
        return splits.of_a_pool(splits.by_target(settings, judged, budget, checks), items)

    if half_width is None:
        return with_(settings.budget)
    if most and with_(0).half_width <= half_width:
        return with_(0, least(lambda checks: with_(0, checks).half_width <= half_width, most, 1) or most)
    budget = least(lambda votes: with_(votes).half_width <= half_width, 1000, settings.max_votes)
    return None if budget is None else with_(budget)


def _cost(found: splits.Split, prices: Prices) -> float | None:
    parts = [(number, price) for number, price in zip((found.budget, found.checks), prices, strict=True) if number]
    return None if any(price is None for _, price in parts) else sum(number * (price or 0) for number, price in parts)


def plan_labels(
    settings: Settings,
    judged: Judged,
    crowd: str,
    half_width: float | None,
    prices: Prices,
    money: float | None,
    items: int | None,
    json: bool,
) -> None:
    both = (prices[0], prices[1]) if prices[0] and prices[1] else None
    if both and items:
        raise InvalidInput("money is split as for an endless queue; drop --finite, or one of the prices.")
    if both and half_width:
        found = splits.cheapest_split(settings, judged, both, half_width)
    elif both:
        money = money or settings.budget * both[0] + (settings.checks or 0) * both[1]
        found = splits.best_split(settings, judged, both, money)
    else:
        found = _at_budget(settings, judged, half_width, items)
    if found is None:
        raise InvalidInput(f"no budget gives a half-width of {half_width}; raise --checks or --half-width.")

    cost, width = _cost(found, prices), f"±{percent(found.half_width)}"
    bought = " and ".join(f"{n:,} {what}" for n, what in ((found.budget, "votes"), (found.checks, "checks")) if n)
    bought += "" if cost is None else f" (costing {cost:,.2f})"
    answer = f"{width} takes about {bought}" if half_width else f"{bought} give about {width}"
    meaning = Subject.of(settings)._replace(target=found.target).share_of
    rows = [
        ("share of", f"{meaning}, here {percent(found.share)}"),
        ("if", crowd),
        ("items", f"about {found.items:,}" + (f", at {found.votes_per_item:.2f} votes each" if found.budget else "")),
    ]
    result = structs.asdict(found) | {"cost": cost}
    if found.checks:
        checks = round(cost / both[1]) if both and cost else found.checks
        alone = splits.of_a_pool(splits.by_expert(settings, judged, 0, checks), items).half_width
        helps = found.half_width < (1 - splits.WORTHWHILE) * alone
        result |= {"alone_half_width": alone, "votes_help": helps}
        if helps:
            rows.append(
                ("alone", f"{checks:,} checks{', for the same money,' if both else ''} would give ±{percent(alone)}")
            )
        elif both or found.budget:
            rows.append(("votes", "would add nothing to the expert alone" + (" at these prices" if both else "")))
    show(json, result, f"{answer}, with {100 * settings.confidence:g}% confidence.", "", facts(rows))
