"""Refuses options that are out of range, or that do not go together."""

from streamest import limits
from streamest.errors import InvalidInput
from streamest.study.methods import METHODS, longest_walk, smallest_budget
from streamest.study.options.given import Options
from streamest.study.setup.money import LEAST_PRICE, MOST_MONEY
from streamest.study.setup.parsing import check_name, flag_of, within
from streamest.study.setup.settings import Settings

NEVER_CERTAIN = "--finite needs labels that are certain, and no number of votes makes the crowd's so"
NOT_FOR_A_CROWD = "is not for the crowd, whose method knows only yes and no"


def gathers(options: Options) -> bool:
    return options.observe and options.window is not None


def _as_they_come(options: Options) -> str:
    """Returns the option that has the study take its items as they come, if there is one."""
    if options.observe and not gathers(options):
        return "--observe without --window"
    return "--order arrival" if options.order == "arrival" else ""


def check_ranges(options: Options) -> None:
    for name, least, most in (
        ("budget", 1, limits.BUDGET),
        ("checks", 1, limits.CHECKS),
        ("panel", 1, limits.TUNED_VOTE_CAP),
        ("noise", *limits.NOISE),
        ("confidence", *limits.CONFIDENCE),
        ("max_votes", 1, METHODS[options.method].vote_cap),
        ("seed", 0, 2**63 - 1),
        ("depth", 1, limits.VOTE_CAP),
        ("groups", 1, 99),
        ("repeats", 1, 99),
        ("overlap", 1, limits.VOTE_CAP),
        ("half_width", *limits.HALF_WIDTH),
        ("max_in_flight", 1, limits.IN_FLIGHT),
        ("max_skips", 1, 100),
        ("pool_size", 1, limits.GATHERED_POOL if gathers(options) else limits.BUDGET),
    ):
        within(name, getattr(options, name), least, most)


def check_combination(options: Options) -> None:
    usable = set(METHODS[options.method].options)
    if options.observe:
        usable.add("overlap")
    for other, method in METHODS.items():
        for name in method.options:
            if getattr(options, name) and name not in usable:
                raise InvalidInput(f"{flag_of(name)} has no effect on {options.method}; add --method {other}.")
    if options.observe and options.overlap is None and not (gathers(options) and options.checks):
        raise InvalidInput("--observe needs the number of votes that each item gets; add --overlap N or --panel N.")
    if options.observe and METHODS[options.method].observer() is None:
        raise InvalidInput(f"--observe cannot steer votes as {options.method} must; drop --method.")
    if options.settle is not None and not gathers(options):
        raise InvalidInput("--settle is how long an observer waits for a window's votes; add --observe and --window.")
    if options.trend_windows is not None and options.window is None:
        raise InvalidInput("--trend-windows counts windows; add --window, or drop it.")
    if options.window is not None and options.order == "arrival":
        raise InvalidInput("a window is always sampled at random; drop --order arrival or --window.")
    for name in ("scored", "weighted", "spread"):
        if getattr(options, name) and (other := _as_they_come(options)):
            raise InvalidInput(
                f"--{name} must choose among all items, and {other} takes them as they come; drop one of them."
            )
    if options.spread and options.observe and not options.checks:
        raise InvalidInput(
            "--spread chooses what is asked, and this observer asks nothing; add --checks N, or drop it."
        )
    if options.spread and not (options.checks or options.panel):
        raise InvalidInput("--spread is for an expert or a panel; add --checks N or --panel N, or drop it.")
    if options.scored and (options.method != "tuned" or options.groups != 1):
        raise InvalidInput("--scored chooses how votes are spent and valued; drop --method and --groups.")
    if options.budget is None and not options.observe and not options.checks:
        raise InvalidInput("a study needs a budget; add --budget N, or --checks N for an expert alone.")


def check_labels(options: Options, paired: bool) -> None:
    given = {"--scale": options.scale, "--labels": options.labels, "a comparison": paired}
    flag = next((name for name, value in given.items() if value), "")
    if flag and not (options.checks or options.panel):
        raise InvalidInput(f"{flag} {NOT_FOR_A_CROWD}; add --checks N for an expert, or --panel N.")
    if flag and options.scored and not options.checks:
        raise InvalidInput(f"with {flag}, a score can only forecast an expert; add --checks N, or drop --scored.")
    if options.positive and not (options.labels or options.scale):
        raise InvalidInput("--positive chooses among labels; add --labels or --scale, or drop it.")
    if (
        len(options.question) > limits.QUESTION_LENGTH
        or options.question != options.question.encode(errors="replace").decode()
    ):
        raise InvalidInput(f"--question is not text of at most {limits.QUESTION_LENGTH:,} characters; shorten it.")
    if len(options.image_field) > limits.LABELS or not all(
        0 < len(name) <= limits.ID_BYTES and name.isprintable() for name in options.image_field
    ):
        raise InvalidInput(f"--image-field takes up to {limits.LABELS} names of a payload's fields.")


def check_question(options: Options) -> None:
    if options.until_decided and options.threshold is None:
        raise InvalidInput("--until-decided needs a limit to decide on; add --threshold SHARE.")
    if options.finite and not (options.checks or options.panel):
        raise InvalidInput(f"{NEVER_CERTAIN}; add --checks N or --panel N, or drop --finite.")
    if options.finite and (other := _as_they_come(options)):
        raise InvalidInput(
            f"--finite must know all items first, and {other} takes them as they come; drop one of them."
        )


def check_prices(options: Options) -> None:
    asks_voters = bool(options.budget) and not options.observe
    for name, price, is_asked in (
        ("price", options.price, asks_voters),
        ("check_price", options.check_price, options.checks),
    ):
        within(name, price or None, LEAST_PRICE, MOST_MONEY)
        kind = "votes" if name == "price" else "checks"
        if price is not None and not is_asked:
            raise InvalidInput(f"{flag_of(name)} is for {kind} that the study asks for, and it asks for none; drop it.")
        if price is None and is_asked and options.account is not None:
            raise InvalidInput(f"an account must know what {kind} cost; add {flag_of(name)} AMOUNT, which may be 0.")
    if options.account is not None:
        check_name(options.account, "account")
        if not (options.price or options.check_price):
            raise InvalidInput("the study costs nothing, so it needs no account; drop --account, or give a price.")


def check_windows(settings: Settings) -> None:
    within("trend_windows", settings.trend_windows, 1, min(settings.kept_windows, limits.MOST_TREND_WINDOWS))
    if settings.window and (settings.settle or 0) > limits.SETTLING_WINDOWS * settings.window:
        raise InvalidInput(f"--settle is over {limits.SETTLING_WINDOWS} windows; shorten it, or lengthen --window.")


def check_budget(settings: Settings, budget: int) -> None:
    within("budget", budget, 1, limits.BUDGET)
    if budget < (least := smallest_budget(settings)):
        raise InvalidInput(
            f"a budget of {budget} is too small, as one item can take {longest_walk(settings)} votes; "
            f"give a budget of at least {least} or lower --max-votes."
        )
