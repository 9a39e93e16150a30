"""Checks the sources of a study's table, and names the place of what is wrong."""

import re
from difflib import get_close_matches
from typing import Any

import msgspec

from streamest import limits
from streamest.errors import InvalidInput
from streamest.study.setup.parsing import duration
from streamest.study.setup.settings import Settings
from streamest.study.setup.source import ALL_OF_THE_PAST, EXPRESSIONS, Source
from streamest.study.setup.vocabulary import folded
from streamest.study.sources.expressions import expression_of
from streamest.study.sources.mapping import as_text

_KEYS = Source.__struct_fields__


def _texts(key: str, given: object) -> list[str]:
    values = given if isinstance(given, list) else [given]
    if not all(isinstance(value, str | int | float) for value in values):
        raise InvalidInput(f'{key} is no list of texts; write it as ["spam", "scam"].')
    return [*map(as_text, values)]


def _converted(table: dict[str, Any]) -> Source:
    table = {key.replace("-", "_"): value for key, value in table.items()}
    for key in sorted(table.keys() - _KEYS)[:1]:
        if near := get_close_matches(key, _KEYS, 1):
            raise InvalidInput(f"{key[:40]!r} is no key of a source; did you mean {near[0]}?")
        raise InvalidInput(
            f"{key[:40]!r} is no key of a source; use {', '.join(_KEYS)}. A study's options go above its sources."
        )
    for key, what in (("stream", "the stream's key"), ("item", "the path to an item's id")):
        if not table.get(key):
            raise InvalidInput(f'{key} is missing; add {key} = "...", with {what}.')
    try:
        return msgspec.convert(table | {key: _texts(key, table.get(key, [])) for key in ("yes", "no")}, Source)
    except msgspec.ValidationError as error:
        raise InvalidInput(f"a key has the wrong type: {error}.") from None


def _check_by_itself(source: Source, study: str) -> None:
    for key in EXPRESSIONS:
        try:
            if text := getattr(source, key):
                expression_of(text)
        except InvalidInput as error:
            raise InvalidInput(f"{key} is {text[:80]!r}, and {error}.") from None
    if len(source.stream.encode()) > limits.ID_BYTES:
        raise InvalidInput(f"stream is longer than {limits.ID_BYTES} bytes.")
    if source.stream.startswith(f"streamest:{{{study}}}:"):
        raise InvalidInput("stream is one of the study's own, which it reads anyway; name the pipeline's.")
    # A URL here would hold a password, so it is not echoed.
    if source.redis_env and not re.fullmatch(r"[A-Za-z_]\w{0,127}", source.redis_env, re.ASCII):
        raise InvalidInput("redis_env must be the name of the environment variable that holds the URL.")
    if source.since not in ("", ALL_OF_THE_PAST):
        duration("since", source.since, 0)
    if both := {*map(folded, source.yes)} & {*map(folded, source.no)}:
        raise InvalidInput(f"{min(both)[:40]!r} is in both yes and no; keep it in one.")
    if (source.yes or source.no) and not (source.vote or source.verdict):
        raise InvalidInput('yes and no say how a vote reads; add vote = "...", or drop them.')


def _check_for_the_study(source: Source, settings: Settings) -> None:
    if (source.yes or source.no) and settings.choices.multiclass:
        raise InvalidInput("the study has labels or a scale, so a vote is one of those; drop yes and no.")
    if source.verdict and not settings.checks:
        raise InvalidInput("verdict answers checks, and the study has none; add --checks N, or call it vote.")
    if source.vote_score and not (source.vote and settings.uses_vote_scores):
        raise InvalidInput("vote_score would not be used, as that needs a vote of yes or no, and --checks N; drop it.")
    if source.weight and not settings.weighted:
        raise InvalidInput("weight would not be used; add --weighted to the study, or drop it.")
    if source.score and not (settings.scored or (settings.gathers and not settings.checks)):
        raise InvalidInput("score would not be used; add --scored to the study, or drop it.")
    if settings.weighted and not settings.observe and source.brings_items(settings) and not source.weight:
        raise InvalidInput('the study is weighted; add weight = "...", with the path to an item\'s weight.')
    if source.ask_past and settings.window and settings.asks:
        past = None if source.since in ("", ALL_OF_THE_PAST) else duration("since", source.since, 0)
        if past is None or past > limits.ASKED_PAST_WINDOWS * settings.window:
            raise InvalidInput(
                f"ask_past spends a budget on each past window; give a since of at most {limits.ASKED_PAST_WINDOWS} "
                "windows."
            )


def sources_of(tables: object, settings: Settings, study: str) -> tuple[Source, ...]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InvalidInput(f"sources is a list of tables; head each with [[studies.{study}.sources]].")
    if len(tables) > limits.SOURCES:
        raise InvalidInput(f"it has {len(tables):,} sources; give at most {limits.SOURCES}.")
    sources: list[Source] = []
    for place, table in enumerate(tables, 1):
        try:
            _check_by_itself(source := _converted(table), study)
            _check_for_the_study(source, settings)
            if any(source.meaning == other.meaning for other in sources):
                raise InvalidInput("it is the same as an earlier one, and every entry would count twice; drop it.")
        except InvalidInput as error:
            raise InvalidInput(f"source {place}: {error}") from None
        sources.append(source)
    with_items = [source for source in sources if source.brings_items(settings)]
    if settings.weighted and with_items and not any(source.weight for source in with_items):
        raise InvalidInput('the study is weighted; add weight = "..." to the source that brings its items.')
    return tuple(sources)
