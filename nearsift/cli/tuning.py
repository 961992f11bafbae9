"""tune."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import click

from nearsift.cli import options, output
from nearsift.cli.inputs import Inputs
from nearsift.cli.output import counted
from nearsift.index.formats.options import Options
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import InvalidRequestError, NearsiftError, refusal
from nearsift.index.model.limits import Limits

_SCHEMES = ("improved", "rehash", "rotation", "classic")


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.SOURCE)
@click.option(
    "--threshold",
    type=options.SCORE,
    metavar="SCORE",
    default=0.5,
    show_default=True,
    help="The lowest score that you need found.",
)
@click.option(
    "--recall",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="SHARE",
    default=0.99,
    show_default=True,
    help="The share of such matches to find.",
)
@options.shingle
@click.option(
    "--scheme",
    "schemes",
    type=click.Choice(_SCHEMES),
    multiple=True,
    default=_SCHEMES[:2],
    show_default=True,
    help="A scheme to try. Repeat it for more.",
)
@click.option(
    "--sample",
    type=click.IntRange(2),
    metavar="N",
    default=100_000,
    show_default=True,
    help="The most documents to hold in memory and measure on.",
)
@options.reading_files
@options.on_error
@options.as_json
def tune(
    files: tuple[str, ...],
    schemes: tuple[Any, ...],
    sample: int,
    reading: Options,
    on_error: str,
    as_json: bool,
    **asked: Any,
) -> None:
    """Measure settings on your own data, and choose some.

    The last line is the JSON to create the collection with.
    """
    from nearsift.cli.advice import Advice
    from nearsift.index.evaluation.tuning import Tuner, reservoir
    from nearsift.index.model.settings import RequestedSettings
    from nearsift.index.runtime.threads import Threads, usable_cores

    wanted = RequestedSettings.parse(asked).resolve(Limits())
    inputs = Inputs(files, reading)
    contents, total = reservoir(_contents(inputs, on_error == "skip"), sample)
    output.say(*inputs.remarks())
    if not contents:
        raise InvalidRequestError("there are no documents to tune on")
    output.compile_kernels()
    with closing(Threads(usable_cores())) as threads:
        tuner = Tuner(contents, wanted, threads)
        ladders = tuner.ladders(list(dict.fromkeys(schemes)))
        with output.progress("Measuring", len(ladders)) as advance:
            trials = tuner.run(ladders, lambda: advance(1))
    advice = Advice(tuner, trials, schemes, len(contents), total)
    output.show_json(advice.as_json()) if as_json else advice.show()
    if advice.settings is None:
        raise NearsiftError(
            f"none of these settings is sure to reach a recall of {wanted.recall}: "
            "try another --scheme or a lower --recall, or search with --exact"
        )


def _contents(inputs: Inputs, skip: bool) -> Iterator[str | list[str | int]]:
    failed = 0
    with inputs.records("Reading") as records:
        for place, record in records:
            if isinstance(record, Document):
                yield content_of(record)
            elif skip:
                failed += 1
            else:
                raise refusal([place.detail(record.message)])
    if failed:
        output.say(f"Skipped {counted(failed, 'bad record')}.")
