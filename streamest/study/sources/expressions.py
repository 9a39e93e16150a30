"""JMESPath expressions as functions. The plainest ones run without the interpreter, which is many times slower."""

from collections.abc import Callable, Iterator
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions
from jmespath.visitor import TreeInterpreter

from streamest import limits
from streamest.errors import InvalidInput

Expression = Callable[[Any], Any]
_Node = dict[str, Any]
_FUNCTIONS: dict[str, Any] = Functions.FUNCTION_TABLE
_INTERPRETER: Any = TreeInterpreter()


class Failed(Exception):
    """An expression cannot be worked out for one entry."""


def is_true(value: object) -> bool:
    """Zero is true in JMESPath."""
    return value is True or not (value is None or value is False or value in ("", [], {}))


def _nodes(node: _Node) -> Iterator[_Node]:
    yield node
    for child in node["children"]:
        # A slice's children are numbers.
        if isinstance(child, dict):
            yield from _nodes(child)


def _check_calls(tree: _Node) -> None:
    """The library finds these mistakes only when it meets data."""
    for call in (node for node in _nodes(tree) if node["type"] == "function_expression"):
        name, given = call["value"], len(call["children"])
        if name not in _FUNCTIONS:
            raise InvalidInput(f"JMESPath has no function {name}(); it has {', '.join(sorted(_FUNCTIONS))}")
        signature = _FUNCTIONS[name]["signature"]
        if given < len(signature) or (given > len(signature) and not signature[-1].get("variadic")):
            raise InvalidInput(f"{name}() takes {len(signature)} arguments, not {given}")


def _parsed(text: str) -> _Node:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InvalidInput(f"it is longer than {limits.EXPRESSION_LENGTH:,} characters")
    try:
        tree: _Node = dict(jmespath.compile(text).parsed)
        _check_calls(tree)
    except JMESPathError as error:
        place = getattr(error, "lex_position", None)
        where = "at its end" if place is None or place >= len(text) else f"at character {place + 1}"
        cure = "a text goes in 'single quotes', a number in `backticks`, and a name with a dash in \"double quotes\""
        raise InvalidInput(f"it is no JMESPath expression {where}; {cure}") from None
    except RecursionError:
        raise InvalidInput("it is nested too deeply") from None
    return tree


def _steps(node: _Node) -> list[str | int] | None:
    """Returns the names and places along a plain path, or None for any other expression."""
    if node["type"] in ("field", "index"):
        return [node["value"]]
    if node["type"] not in ("subexpression", "index_expression"):
        return None
    steps: list[str | int] = []
    for child in node["children"]:
        if (own := _steps(child)) is None:
            return None
        steps += own
    return steps


def _along(steps: list[str | int]) -> Expression:
    def follow(value: Any) -> Any:
        try:
            for step in steps:
                # Python alone would take a letter of a text.
                value = None if type(value) is str else value[step]
        except (LookupError, TypeError):
            return None
        return value

    return follow


def _interpreted(node: _Node) -> Expression:
    def interpret(document: Any) -> Any:
        try:
            return _INTERPRETER.visit(node, document)
        except (JMESPathError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
            raise Failed(" ".join(str(error).split())[:200]) from None

    return interpret


def _compiled(node: _Node) -> Expression:
    if steps := _steps(node):
        return _along(steps)
    if node["type"] == "comparator" and node["value"] == "eq":
        left, right = node["children"]
        if right["type"] == "literal" and isinstance(text := right["value"], str):
            value_of = _compiled(left)
            return lambda document: value_of(document) == text
    if node["type"] == "and_expression":
        first, second = map(_compiled, node["children"])
        return lambda document: second(document) if is_true(found := first(document)) else found
    return _interpreted(node)


def _kind_of(value: Any) -> str:
    kinds = ((bool, "true or false"), (str, "a text"), (int | float, "a number"), (list, "a list"))
    return next((name for kind, name in kinds if isinstance(value, kind)), "an object")


def _doubt_of_a_comparison(one: Any, other: Any) -> str:
    if one in (None, "") or other in (None, ""):
        return "it compares a value that is missing or empty; a text goes in 'single quotes', and `true` in backticks"
    if (kinds := (_kind_of(one), _kind_of(other)))[0] != kinds[1]:
        return "it compares {} with {}; plain fields are all text, and to_number() reads a number".format(*kinds)
    return ""


def _doubt_of_a_test(value: Any) -> str:
    return "it tests a value that is missing" if value is None else ""


def _doubt_of_a_negation(value: Any) -> str:
    is_a_word = isinstance(value, str | int | float) and not isinstance(value, bool) and value != ""
    return "! makes any text or number false; list the values in yes and no" if is_a_word else _doubt_of_a_test(value)


def _doubts(node: _Node) -> list[Callable[[Any], str]]:
    """Returns a function for each test in the expression, which says why a document cannot be put to it.

    A test for null or for an empty text can always be made, and then the whole expression can.
    """
    kind, children = node["type"], node["children"]
    if kind == "comparator":
        left, right = map(_compiled, children)
        always = any(child["type"] == "literal" and child["value"] in (None, "") for child in children)
        return [] if always else [lambda document: _doubt_of_a_comparison(left(document), right(document))]
    if kind in ("and_expression", "or_expression"):
        first, second = map(_doubts, children)
        return first + second if first and second else []
    if kind == "not_expression" and not _steps(children[0]):
        return _doubts(children[0])
    if kind == "not_expression" or (kind == "function_expression" and node["value"] == "contains"):
        doubt = _doubt_of_a_negation if kind == "not_expression" else _doubt_of_a_test
        tested = [_compiled(child) for child in children if _steps(child)]
        return [lambda document: "".join(doubt(value_of(document)) for value_of in tested)] if tested else []
    return []


def expression_of(text: str) -> Expression:
    return _compiled(_parsed(text))


def answer_of(text: str) -> Expression:
    """As `expression_of`, but it fails where none of its tests can be made. JMESPath would make that a no."""
    whole, doubts = expression_of(text), _doubts(_parsed(text))
    if not doubts:
        return whole

    def answer(document: Any) -> Any:
        for doubt in doubts:
            if not (why := doubt(document)):
                return whole(document)
        raise Failed(why)

    return answer
