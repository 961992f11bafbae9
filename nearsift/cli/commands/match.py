"""nearsift match."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from nearsift.cli import options, output
from nearsift.index.formats.options import Format, Options
from nearsift.index.matching.columns import RightOptions
from nearsift.index.model.errors import shorten
from nearsift.index.model.settings import Analyzer, Shingle
from nearsift.index.model.wording import counted

if TYPE_CHECKING:
    from nearsift.index.matching.files import FileTable, Summary
    from nearsift.index.matching.matcher import Borderline, Rules

_LONGEST_SHOWN = 70


def _shingle(context: click.Context, option: click.Parameter, value: str | None) -> Shingle | None:
    return None if value is None else options.parse_shingle(context, option, value)


@click.command()
@click.argument("left")
@click.argument("right")
@click.option(
    "-o",
    "--output",
    "path",
    type=click.Path(dir_okay=False, allow_dash=True, readable=False),
    default="-",
    help="A file for the pairs, in the format of its name. By default, standard output.",
)
@click.option(
    "--threshold",
    type=options.SCORE_FROM_ZERO,
    metavar="SCORE",
    help="The lowest score of a match. By default, a cut-off is chosen from the data.",
)
@click.option(
    "--limit",
    type=click.IntRange(min=1),
    metavar="N",
    help="List each left row's best N, instead of pairing rows one to one.",
)
@click.option("--exact", is_flag=True, help="Never prune the search of large tables.")
@options.reading_files
@click.option(
    "--right-field",
    type=options.TEXT,
    metavar="NAME",
    multiple=True,
    help="The --text-field of RIGHT, if it differs.",
)
@click.option(
    "--right-id-field",
    type=options.TEXT,
    metavar="NAME",
    help="The --id-field of RIGHT, if it differs.",
)
@click.option(
    "--right-sheet", type=options.TEXT, metavar="NAME", help="The --sheet of RIGHT, if it differs."
)
@click.option(
    "--right-format",
    type=click.Choice(get_args(Format)),
    metavar="FORMAT",
    help="The --format of RIGHT, if it differs.",
)
@click.option(
    "--shingle",
    callback=_shingle,
    metavar="UNIT:SIZE",
    help="Compare only these shingles. By default, words and pieces of words.",
)
@click.option("--strip-html", is_flag=True, help="Compare only the visible text of HTML.")
@click.option(
    "--fold-accents/--no-fold-accents",
    default=True,
    help="Ignore accents, and Arabic and Hebrew vowel marks. On by default.",
)
@click.option(
    "--keep-symbols", is_flag=True, help="Count operators, #, currencies and emoji as words."
)
@options.on_error
def match(
    left: str,
    right: str,
    path: str,
    threshold: float | None,
    limit: int | None,
    exact: bool,
    reading: Options,
    right_field: Sequence[str],
    right_id_field: str | None,
    right_sheet: str | None,
    right_format: Format | None,
    on_error: str,
    **text: Any,
) -> None:
    """Find the rows of two tables that name the same thing.

    Each pair is written side by side, best first. Nothing is stored.
    """
    if left == right == "-":
        raise click.UsageError("only one of LEFT and RIGHT can be standard input")
    if path != "-" and Path(path).resolve() in (Path(left).resolve(), Path(right).resolve()):
        raise click.UsageError("--output would replace one of the tables: give it another name")
    from nearsift.index.matching import matcher
    from nearsift.index.matching.elements import TextRules
    from nearsift.index.matching.files import Source, match_files

    # A plain list and a table with fields do not share these options.
    shared = Options() if right_format == "lines" else reading
    shares_format = not (right_field and reading.format == "lines")
    right_reading = dataclasses.replace(
        RightOptions(**vars(reading)),
        text_field=right_field or shared.text_field,
        id_field=right_id_field or shared.id_field,
        sheet=right_sheet or shared.sheet,
        format=right_format or (reading.format if shares_format else None),
    )
    rules = matcher.Rules(threshold, limit, exact, TextRules(**text))
    matcher.compile_missing(output.say)
    sources = (Source(left, reading), Source(right, right_reading))
    done = match_files(*sources, path, rules, on_error == "skip", output.progress())
    _summarise(done, rules)


def _summarise(done: "Summary", rules: "Rules") -> None:
    matches = done.matches
    output.say(*done.left.remarks.details(), *done.right.remarks.details(), *done.losses)
    with_html = done.left if done.left.remarks.saw_html else done.right
    output.suggest_stripping(with_html.remarks, Analyzer(strip_html=rules.text.strip_html))
    output.say(
        f"Found {counted(len(matches.scores), 'pair')}.",
        _count_rows("Left", done.left, len(set(matches.left.tolist())), matches.blank[0]),
        _count_rows("Right", done.right, len(set(matches.right.tolist())), matches.blank[1]),
    )
    if not matches.is_exact:
        output.say(
            "The tables are large, so the search was pruned. To search in full, add --exact."
        )
    if matches.cutoff is not None:
        output.say(
            f"The cut-off is a lead of {matches.cutoff:.2f} over the runner-up. "
            "To cut by score instead, give --threshold."
        )
    if matches.cutoff is not None or rules.threshold is not None:
        with_lead = matches.cutoff is not None
        _show_pairs("Just above the cut-off:", matches.just_above, with_lead)
        _show_pairs("Just below the cut-off, and left out:", matches.just_below, with_lead)
    for table in (done.left, done.right):
        output.list_bad_records("Skipped", table.unread, table.problems)


def _count_rows(side: str, table: "FileTable", matched: int, blank: int) -> str:
    rows = len(table.texts)
    line = f"{side}: {matched:,} of {counted(rows, 'row')} matched, {rows - matched:,} unmatched"
    line += f" ({blank:,} blank)." if blank else "."
    if table.lacks_ids:
        line += f" There were no ids, so {side.lower()}_id is the row's place in its file."
    return line


def _show_pairs(heading: str, pairs: Sequence["Borderline"], with_lead: bool) -> None:
    if pairs:
        output.say(heading)
    for pair in pairs:
        figures = f"  score {pair.score:.2f}"
        if with_lead:
            figures += f", lead {pair.evidence:5.2f}"
        output.say(
            f"{figures}  {_one_line(pair.left)}", f"{' ' * len(figures)}  {_one_line(pair.right)}"
        )


def _one_line(text: str) -> str:
    return shorten(" ".join(text.split()), _LONGEST_SHOWN)
