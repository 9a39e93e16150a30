"""Gives each call of the Python API its keywords in its signature, and errors that spell options as Python does."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar, cast, get_args

from streamest.answer.spelling import PYTHON
from streamest.errors import InvalidInput

_Call = TypeVar("_Call", bound=Callable[..., Any])


def _signature(call: Callable[..., Any], kinds: tuple[Any, ...]) -> inspect.Signature:
    """A notebook and `help` go by this, as they do not look into `**options`."""
    signature = inspect.signature(call)
    *named, rest = signature.parameters.values()
    [keywords] = get_args(rest.annotation)
    defaults = {field.name: field.default for kind in kinds for field in fields(kind)}
    named += (
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=defaults[name])
        for name in keywords.__annotations__
    )
    return signature.replace(parameters=named)


def public(*kinds: Any) -> Callable[[_Call], _Call]:
    """`kinds` are the dataclasses whose fields the call takes as `**options`, if it takes any."""

    def decorate(call: _Call) -> _Call:
        def plain(*arguments: Any, **keywords: Any) -> Any:
            with PYTHON.in_errors():
                return call(*arguments, **keywords)

        async def awaited(*arguments: Any, **keywords: Any) -> Any:
            with PYTHON.in_errors():
                return await call(*arguments, **keywords)

        wrapper = wraps(call)(awaited if inspect.iscoroutinefunction(call) else plain)
        if kinds:
            vars(wrapper)["__signature__"] = _signature(call, kinds)
        return cast(_Call, wrapper)

    return decorate


def by_kind(options: Mapping[str, Any], *kinds: Any) -> list[dict[str, Any]]:
    """Sorts keywords by the dataclass that has each as a field, and refuses any other."""
    names = [[field.name for field in fields(kind)] for kind in kinds]
    if unknown := sorted(set(options).difference(*names)):
        raise InvalidInput(f"{unknown[0]!r} is no option; use {', '.join(name for own in names for name in own)}.")
    return [{name: options[name] for name in own if name in options} for own in names]
