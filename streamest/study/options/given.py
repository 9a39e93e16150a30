"""What a user may ask of a study. The commands, Python, HTTP and the studies file all take their options from here."""

from dataclasses import dataclass

from streamest.study.methods import MethodName
from streamest.study.setup.settings import Coefficients, Order


@dataclass(frozen=True, kw_only=True)
class PlanOptions:
    """What is measured, and for how many answers. A plan needs no more.

    Parameters
    ----------
    budget
        The most votes to request. Never exceeded.
    checks
        The most items to ask an expert about. The share is then that of the expert's yes, whatever the
        voters do. Without --budget there are no votes.
    panel
        Measure the share on which most of this many votes say yes, with no assumption about the voters.
        With --checks it only caps the votes.
    scored
        Items carry a classifier's score, and votes and checks go where they buy the most.
    weighted
        Items carry a weight, such as views, and the share is that of the total weight.
    threshold
        A limit, such as 0.05 or 5%, to decide on which side of it the share is.
    until_decided
        Stop as soon as that is decided, with as few labels as can be.
    finite
        Measure the enrolled items themselves, such as a delivered batch, and not their source. For --checks or --panel.
    noise
        The highest rate of wrong votes on an item that still counts as clear.
    confidence
        The chance that the interval holds the share at every look.
    max_votes
        The most votes for one item. Default: 25.
    seed
        Fixes the sample and every random choice.
    overlap
        For majority and --observe: the votes per item. Default for majority: 5.
    """

    budget: int | None = None
    checks: int | None = None
    panel: int | None = None
    scored: bool = False
    weighted: bool = False
    threshold: str | float | None = None
    until_decided: bool = False
    finite: bool = False
    noise: float = 0.2
    confidence: float = 0.95
    max_votes: int | None = None
    seed: int = 0
    overlap: int | None = None


@dataclass(frozen=True, kw_only=True)
class LiveOptions(PlanOptions):
    """How a live study is run.

    Parameters
    ----------
    question
        What the labelers are asked, such as "Is this spam?". The labeling page, files and the report show it.
    image_field
        A field of the payload that holds an image's http(s) address, for the labeling page to show; or "payload" for
        all of it. Can be repeated.
    half_width
        Stop early once the interval is this narrow on each side.
    max_in_flight
        The most items with an open request. Default: 0.5% of the budget, from 20 to 1000.
    request_timeout
        Replace a request after this long without an answer, such as 1h; each replacement costs a vote.
        Default: never.
    max_skips
        An item is unresolved after this many skipped or expired requests in a row.
    order
        hash samples a complete pool at random. arrival takes items as they come, for
        queues whose order says nothing about the label.
    repeat_voters
        Let a named voter vote on an item more than once, as one model sampled many times does.
    pool_size
        How many items to keep for sampling. Default: the budget and ten times the checks, and more with --scored
        or --weighted. Set it higher to leave room for a raise. An observer keeps 10,000 of each window.
    window
        Make a standing study with one estimate and one budget per window, such as 1d or 90m.
    observe
        Send no requests, and read the votes that the pipeline produces anyway. Needs --panel or --overlap.
    settle
        For an observer with windows: how long after a window's end its items' votes still count. Default: one window.
    trend_windows
        How many finished windows are taken together. Default: 7.
    segments
        Segments that keep their names however small they are, as de,fr. The largest others do too, up to 50 in all.
    spread
        Give small segments enough labels: half go evenly, and half by size. With --until-decided, go on until every
        segment is decided. For --checks or --panel.
    price
        What one request for a vote costs, in any currency. The status then shows what has been spent.
    check_price
        What one check costs.
    account
        The account that pays, as a studies file declares it. Nothing is requested past its limit.
    """

    question: str = ""
    image_field: tuple[str, ...] = ()
    half_width: float | None = None
    max_in_flight: int | None = None
    request_timeout: str | float | None = None
    max_skips: int = 5
    order: Order = "hash"
    repeat_voters: bool = False
    pool_size: int | None = None
    window: str | None = None
    observe: bool = False
    settle: str | float | None = None
    trend_windows: int | None = None
    segments: tuple[str, ...] = ()
    spread: bool = False
    price: float | None = None
    check_price: float | None = None
    account: str | None = None


@dataclass(frozen=True, kw_only=True)
class StudyOptions(LiveOptions):
    """What an answer can be.

    Parameters
    ----------
    labels
        The classes that an answer can be, as spam,scam,fine, in place of yes and no. For --checks or --panel.
    scale
        The lowest and the highest grade that an answer can be, as 1:5. For --checks or --panel.
    positive
        The label or grade that the headline and any threshold are about. Can be repeated. Default: the first label,
        or the mean grade.
    """

    labels: tuple[str, ...] = ()
    scale: str | None = None
    positive: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class PaperOptions:
    """The paper's methods, which are for the crowd.

    Parameters
    ----------
    method
        How to choose the items that get more votes.
    depth
        For walk: the votes that a positive item gets. Default: 15.
    coefficients
        For walk: the values that it pays. Default: published where they apply, else optimised.
    groups
        Report the median of this many group means, not the mean.
    repeats
        For optimal: run it this many times within the budget, and report the median.
    stop_when_decided
        For majority: stop once more votes cannot change it.
    no_rates
        For known: the rates of yes votes on negative items, as RATE:WEIGHT,... Default: the noise.
    yes_rates
        For known: the same on positive items. Default: 1 - noise.
    """

    method: MethodName = "tuned"
    depth: int | None = None
    coefficients: Coefficients | None = None
    groups: int = 1
    repeats: int | None = None
    stop_when_decided: bool = False
    no_rates: str | None = None
    yes_rates: str | None = None


@dataclass(frozen=True, kw_only=True)
class Options(PaperOptions, StudyOptions):
    """All of a study's options."""
