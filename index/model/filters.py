"""Conditions on a document's metadata."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from nearsift.index.model.errors import InvalidQueryError, quote

Test = Callable[[Any], bool]

_ORDERS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_OPERATORS = ("eq", "ne", "in", *_ORDERS)
#: A number as JSON writes it, which "007" is not.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,39})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_MOST_CONDITIONS = 100


def parse(conditions: Mapping[str, Any]) -> Callable[[Mapping[str, Any]], bool]:
    """Return a test of metadata, or raise InvalidQueryError."""
    if len(conditions) > _MOST_CONDITIONS:
        raise InvalidQueryError(f"filter: more than {_MOST_CONDITIONS} fields")
    tests: list[tuple[str, Test, bool]] = []
    for field, condition in conditions.items():
        operations = condition if isinstance(condition, dict) else {"eq": condition}
        try:
            if not operations:
                raise ValueError("give a value, or an operator")
            tests += [(field, _test(name, each), name != "ne") for name, each in operations.items()]
        except ValueError as error:
            raise InvalidQueryError(f"filter: {quote(field)}: {error}") from None
    return lambda metadata: all(
        any(map(test, _values(metadata, field))) is wanted for field, test, wanted in tests
    )


def _test(name: str, operand: object) -> Test:
    if name not in _OPERATORS:
        raise ValueError(f"unknown operator {quote(str(name))}; use {', '.join(_OPERATORS)}")
    if name in _ORDERS:
        order = _ORDERS[name]
        if isinstance(operand, str):
            return lambda value: isinstance(value, str) and order(value, operand)
        if (bound := _number(operand)) is None or bound != bound:
            raise ValueError(f"{name} takes a number or a string")
        return lambda value: (number := _number(value)) is not None and order(number, bound)
    choices = operand if name == "in" else [operand]
    if not isinstance(choices, list | tuple | set | frozenset):
        raise ValueError("in takes a list")
    if not all(isinstance(each, str | int | float | None) for each in choices):
        raise ValueError(
            'compare with strings, numbers, true, false or null; for a choice use "in"'
        )
    strings = {each for each in choices if isinstance(each, str)}
    numbers = {_number(each) for each in choices if not isinstance(each, str)} - {None}
    spelt = set(map(_number, strings)) - {None}
    constants = {each for each in choices if isinstance(each, bool | None)}

    def is_among(value: object) -> bool:
        if isinstance(value, str):
            return value in strings or (bool(numbers) and _number(value) in numbers)
        if isinstance(value, bool | None):
            return value in constants
        return _number(value) in numbers or _number(value) in spelt

    return is_among


def _number(value: object) -> int | float | None:
    """A table's cells are strings, and one that spells a number compares with numbers as one."""
    if isinstance(value, str) and (found := _NUMBER.fullmatch(value)):
        return float(value) if found[2] or found[3] else int(value)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def _values(metadata: Any, field: str) -> list[Any]:
    """A list stands for its items, and a missing field for null. Dots lead into objects."""
    while isinstance(metadata, dict) and field not in metadata and "." in field:
        outer, _, field = field.partition(".")
        metadata = metadata.get(outer)
    value = metadata.get(field) if isinstance(metadata, dict) else None
    return value if isinstance(value, list) else [value]
