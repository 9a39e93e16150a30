"""Refuses options that are out of range, or that do not go together."""

from streamest import limits
from streamest.errors import InvalidInput
from streamest.study.methods import METHODS, longest_walk, smallest_budget
from streamest.study.options.given import Options
from streamest.study.setup.parsing import flag_of, within
from streamest.study.setup.settings import Settings

NEVER_CERTAIN = "--finite needs labels that are certain, and no number of votes makes the crowd's so"
NOT_FOR_A_CROWD = "is not for the crowd, whose method knows only yes and no"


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
        ("pool_size", 1, limits.BUDGET),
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
    if options.observe and options.overlap is None:
        raise InvalidInput("--observe needs the number of votes that each item gets; add --overlap N.")
    if options.observe and METHODS[options.method].observer() is None:
        raise InvalidInput(f"--observe cannot steer votes as {options.method} must; drop --method.")
    if options.observe and options.window is not None:
        raise InvalidInput("a window is labeled on request once it closes; drop --observe or --window.")
    if options.window is not None and options.order == "arrival":
        raise InvalidInput("a window is always sampled at random; drop --order arrival or --window.")
    if (options.scored or options.weighted) and (options.observe or options.order == "arrival"):
        flag, other = (
            "--scored" if options.scored else "--weighted",
            "--observe" if options.observe else "--order arrival",
        )
        raise InvalidInput(
            f"{flag} must choose among all items, and {other} takes them as they come; drop one of them."
        )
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
    if options.finite and (options.observe or options.order == "arrival"):
        other = "--observe" if options.observe else "--order arrival"
        raise InvalidInput(
            f"--finite must know all items first, and {other} takes them as they come; drop one of them."
        )


def check_budget(settings: Settings, budget: int) -> None:
    within("budget", budget, 1, limits.BUDGET)
    if budget < (least := smallest_budget(settings)):
        raise InvalidInput(
            f"a budget of {budget} is too small, as one item can take {longest_walk(settings)} votes; "
            f"give a budget of at least {least} or lower --max-votes."
        )
