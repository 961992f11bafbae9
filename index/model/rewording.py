"""Saying in our own words why msgspec has refused a value.

msgspec tells the cause only in its message. One that is not known here gets a general wording.
"""

import re

import msgspec

from nearsift.index.model.errors import quote, shorten

LONE_SURROGATE = (
    "a string holds a lone surrogate, which is half of a character: "
    "the text was probably cut in the middle of an emoji"
)

_TYPES = {
    "int": "an integer",
    "float": "a number",
    "str": "a string",
    "bool": "true or false",
    "array": "an array",
    "object": "an object",
}
_PLACE = re.compile(r" - at (?:`key` in )?`\$\.?(.*)`$", re.DOTALL)
_WRONG_TYPE = re.compile(r"Expected `([^`]+)`, got `([^`]+)`")
_ABOUT_A_NAME = {
    r"Object missing required field `(.*)`": "the field {} is required",
    r"Object contains unknown field `(.*)`": "there is an unknown field {}",
    r"Invalid enum value '?(.*?)'?": "{} is not one of the choices",
}


def reworded(error: Exception) -> str:
    if isinstance(error, UnicodeEncodeError):
        return LONE_SURROGATE
    if isinstance(error, RecursionError):
        return "the value is nested too deeply"
    if not isinstance(error, msgspec.ValidationError):
        return shorten(str(error), 200)
    message = str(error)
    place = _PLACE.search(message)
    if place is None:
        return _cause(message)
    where = shorten(place[1].replace("[...]", "")) or "the value"
    if "`key` in" in place[0]:
        return f"{where}: its keys should be strings"
    return f"{where}: {_cause(message[: place.start()])}"


def _cause(message: str) -> str:
    if wrong := _WRONG_TYPE.fullmatch(message):
        wanted = [_TYPES.get(kind, kind) for kind in wrong[1].split(" | ") if kind != "null"]
        given = "a number with a decimal point" if wrong[2] == "float" else wrong[2]
        return f"should be {' or '.join(wanted)}, not {_TYPES.get(given, given)}"
    for pattern, wording in _ABOUT_A_NAME.items():
        if about := re.fullmatch(pattern, message, re.DOTALL):
            return wording.format(quote(about[1]))
    return "a number is out of range" if "out of range" in message else "the value is not valid"
