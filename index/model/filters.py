"""Conditions on a document's metadata."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from nearsift.index.model.errors import InvalidQueryError, quote

Test = Callable[[Any], bool]

_ORDERS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_OPERATORS = ("eq", "ne", "in", *_ORDERS)
#: A number in JSON's syntax. For example, "007" does not match.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,39})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_MOST_CONDITIONS = 100


def parse(conditions: Mapping[str, Any]) -> Callable[[Mapping[str, Any]], bool]:
    """Return a function that tests a document's metadata, or raise InvalidQueryError."""
    if len(conditions) > _MOST_CONDITIONS:
        raise InvalidQueryError(f"filter: more than {_MOST_CONDITIONS} fields")
    # Each has a field, a test, and whether any value of the field should pass that test.
    # "ne" uses the test of "eq", and wants no value to pass.
    tests: list[tuple[str, Test, bool]] = []
    for field, condition in conditions.items():
        operations = condition if isinstance(condition, dict) else {"eq": condition}
        try:
            if not operations:
                raise ValueError("give a value, or an operator")
            for name, operand in operations.items():
                tests.append((field, _test(name, operand), name != "ne"))
        except ValueError as error:
            raise InvalidQueryError(f"filter: {quote(field)}: {error}") from None
    return lambda metadata: all(
        any(map(test, _values(metadata, field))) is wanted for field, test, wanted in tests
    )


def _test(name: str, operand: object) -> Test:
    if name not in _OPERATORS:
        raise ValueError(f"unknown operator {quote(str(name))}; use {', '.join(_OPERATORS)}")
    if name in _ORDERS:
        return _order_test(name, operand)
    return _membership_test(operand if name == "in" else [operand])


def _order_test(name: str, operand: object) -> Test:
    order = _ORDERS[name]
    if isinstance(operand, str):
        return lambda value: isinstance(value, str) and order(value, operand)
    bound = _number(operand)
    if bound is None or bound != bound:  # Only NaN differs from itself.
        raise ValueError(f"{name} takes a number or a string")

    def is_in_order(value: object) -> bool:
        number = _number(value)
        return number is not None and order(number, bound)

    return is_in_order


def _membership_test(choices: object) -> Test:
    if not isinstance(choices, list | tuple | set | frozenset):
        raise ValueError("in takes a list")
    if not all(isinstance(each, str | int | float | None) for each in choices):
        raise ValueError(
            'compare with strings, numbers, true, false or null; for a choice use "in"'
        )
    strings = {each for each in choices if isinstance(each, str)}
    numbers = {_number(each) for each in choices if not isinstance(each, str)} - {None}
    numbers_in_strings = set(map(_number, strings)) - {None}
    constants = {each for each in choices if isinstance(each, bool | None)}

    def is_among(value: object) -> bool:
        if isinstance(value, str):
            return value in strings or (bool(numbers) and _number(value) in numbers)
        if isinstance(value, bool | None):
            return value in constants
        return _number(value) in numbers or _number(value) in numbers_in_strings

    return is_among


def _number(value: object) -> int | float | None:
    """Return the value as a number, or None if it is not one.

    The cells of a CSV file are all strings, so a string that spells a number counts as that number.
    """
    if isinstance(value, str) and (found := _NUMBER.fullmatch(value)):
        return float(value) if found[2] or found[3] else int(value)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def _values(metadata: Any, field: str) -> list[Any]:
    """Return the values of a field that a condition is tested on.

    A list gives its items, and a missing field gives null. Dots in the field's name lead into
    nested objects.
    """
    while isinstance(metadata, dict) and field not in metadata and "." in field:
        outer, _, field = field.partition(".")
        metadata = metadata.get(outer)
    value = metadata.get(field) if isinstance(metadata, dict) else None
    return value if isinstance(value, list) else [value]
