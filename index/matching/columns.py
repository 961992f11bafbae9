"""The names of the columns of a table of matches, and of the options for its right side."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from nearsift.index.formats.fields import normalize_name
from nearsift.index.formats.options import Options

LEADING = ("left_id", "right_id", "score")

_RIGHT_OPTIONS = {
    "text_field": "right_field",
    "id_field": "right_id_field",
    "sheet": "right_sheet",
    "format": "right_format",
}


@dataclass(frozen=True)
class RightOptions(Options):
    """How to read the right table. Its errors name the options that are for that table."""

    def format_option(self, name: str, value: str) -> str:
        return super().format_option(_RIGHT_OPTIONS.get(name, name), value)


def output_names(
    left: Iterable[str], right: Iterable[str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the column for each field of each table.

    A name that would be repeated gets its side as a prefix. Case is ignored, since spreadsheets
    and SQL ignore it.
    """
    sides = {"left": list(left), "right": list(right)}
    uses = Counter(map(normalize_name, [*LEADING, *sides["left"], *sides["right"]]))
    taken = set(uses)
    columns: dict[str, dict[str, str]] = {}
    for side, names in sides.items():
        columns[side] = {}
        for name in names:
            column = name
            if uses[normalize_name(name)] > 1:
                while normalize_name(column) in taken:
                    column = f"{side}_{column}"
                taken.add(normalize_name(column))
            columns[side][name] = column
    return columns["left"], columns["right"]
