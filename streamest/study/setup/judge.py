"""A judge's table in the studies file, and the prompt that it makes of an item."""

import json
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

import msgspec
from msgspec import Struct

from streamest import limits
from streamest.errors import InvalidInput
from streamest.study.setup.declaration import Briefing
from streamest.study.setup.parsing import duration

# Any other braces are the prompt's own, as in an example of JSON.
_BLANK = re.compile(r"\{\{ *([^\W\d][\w.-]*) *\}\}|\{([^\W\d][\w.-]*)\}")
_OURS = ("model", "messages", "stream", "n")
USUAL_TIMEOUT = 120.0


class Endpoint(Struct, frozen=True):
    """Where a judge is asked. This stays in the worker that has the file."""

    url: str
    key_env: str = ""
    concurrency: int = 4
    timeout: float = USUAL_TIMEOUT


class _Table(Struct, forbid_unknown_fields=True):
    url: str
    model: str
    prompt: str
    key_env: str = ""
    concurrency: int = 4
    timeout: str | float = USUAL_TIMEOUT
    parameters: dict[str, Any] = {}


def blanks_of(prompt: str) -> list[str]:
    return [double or single for double, single in _BLANK.findall(prompt)]


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _field(name: str, payload: Any, item: str | None) -> Any:
    fields = payload
    if isinstance(payload, str) and name != "payload":
        try:
            fields = json.loads(payload)
        except (ValueError, RecursionError):
            fields = None
    if name == "payload" and not (isinstance(fields, Mapping) and name in fields):
        return payload
    if isinstance(fields, Mapping) and name in fields:
        return fields[name]
    if name == "item" and item is not None:
        return item
    for step in name.split("."):
        fields = fields.get(step) if isinstance(fields, Mapping) else getattr(fields, "__dict__", {}).get(step)
    return fields


def prompt_for(prompt: str, payload: Any, item: str | None = None) -> str:
    """Fills in the blanks in one pass, so that whatever a payload holds stays text."""

    def filled(blank: re.Match[str]) -> str:
        if (value := _field(name := blank[1] or blank[2], payload, item)) is None:
            lacks = "payload" if payload is None else f"field {name!r} in its payload"
            raise InvalidInput(f"the prompt has {{{name}}}, and the item has no {lacks}.")
        return _as_text(value)

    return _BLANK.sub(filled, prompt)


def briefing_of(model: object, prompt: object, parameters: Mapping[str, Any]) -> Briefing:
    if not (isinstance(model, str) and model.strip()):
        raise InvalidInput("model is empty; give the name by which the server knows it.")
    if not isinstance(prompt, str) or not blanks_of(prompt):
        raise InvalidInput("prompt says nothing of the item; put {payload} in it, or a field of that such as {text}.")
    if len(prompt.encode(errors="replace")) > limits.PROMPT_BYTES:
        raise InvalidInput(f"prompt is longer than {limits.PROMPT_BYTES:,} bytes.")
    for name in (name for name in _OURS if name in parameters):
        raise InvalidInput(f"parameters has {name!r}, which the judge sets itself; drop it.")
    try:
        return Briefing(model, prompt, json.loads(json.dumps(dict(parameters), allow_nan=False)))
    except (TypeError, ValueError):
        raise InvalidInput("parameters must hold only what JSON can.") from None


def checked_url(url: object) -> str:
    """The URL may hold a secret, so no message repeats it."""
    try:
        parts = urlsplit(url.strip()) if isinstance(url, str) else None
        usable = parts and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not (parts and usable) or not parts.geturl().isprintable():
        raise InvalidInput("url is no http or https address; give the API's base, such as http://127.0.0.1:8080/v1.")
    path = parts.path.rstrip("/").removesuffix("/chat/completions")
    return parts._replace(path=f"{path}/chat/completions", fragment="").geturl()


def judge_of(table: object) -> tuple[Briefing, Endpoint]:
    if isinstance(table, dict) and {"key", "api_key"} & table.keys():
        raise InvalidInput("a key does not belong in the file; name the variable that holds it in key_env.")
    try:
        own = msgspec.convert(table, _Table)
    except msgspec.ValidationError as error:
        raise InvalidInput(f"{error}; a judge has {', '.join(_Table.__struct_fields__)}.") from None
    # A key that was pasted here must not be repeated, and such keys have small letters.
    if own.key_env and not re.fullmatch(r"[A-Z_][A-Z0-9_]{0,63}", own.key_env):
        raise InvalidInput("key_env must be the name of an environment variable, in capitals, such as MODEL_KEY.")
    if not 0 < own.concurrency <= limits.JUDGE_CONCURRENCY:
        raise InvalidInput(f"concurrency is {own.concurrency}; give a number from 1 to {limits.JUDGE_CONCURRENCY:,}.")
    timeout = duration("timeout", str(own.timeout), 0.01, 3600)
    endpoint = Endpoint(checked_url(own.url), own.key_env, own.concurrency, timeout)
    return briefing_of(own.model, own.prompt, own.parameters), endpoint
