"""nearsift tune."""

import json
from typing import TYPE_CHECKING, Any

import click

from nearsift.cli import options, output, text_options
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import NearsiftError
from nearsift.index.model.limits import Limits
from nearsift.index.model.settings import DEFAULT_RECALL, DEFAULT_THRESHOLD, Analyzer, Settings
from nearsift.index.model.wording import counted

if TYPE_CHECKING:
    from nearsift.index.evaluation.advice import Advice, Sample
    from nearsift.index.evaluation.tuning import Trial

_HEADER = (
    "",
    "scheme",
    "K",
    "L",
    "recall",
    "of pairs",
    "at least",
    "candidates",
    "add, µs",
    "search, µs",
    "bytes",
)
_SCHEMES = ("improved", "rehash", "rotation", "classic")


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.SOURCE)
@click.option(
    "--threshold",
    type=options.SCORE,
    metavar="SCORE",
    default=DEFAULT_THRESHOLD,
    show_default=True,
    help="The lowest score that you need found.",
)
@click.option(
    "--recall",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="SHARE",
    default=DEFAULT_RECALL,
    show_default=True,
    help="The share of such matches to find.",
)
@text_options.analyzing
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
    analyzer: Analyzer | None,
    reading: Options,
    on_error: str,
    as_json: bool,
    **asked: Any,
) -> None:
    """Measure settings on your own data, and choose some.

    The last line is the JSON to create the collection with.
    """
    from nearsift.index.evaluation.advice import advise, draw_sample
    from nearsift.index.formats.inputs import Inputs
    from nearsift.index.model.requests import RequestedSettings

    wanted = RequestedSettings.parse(asked | text_options.given_settings(analyzer)).resolve(
        Limits()
    )
    inputs = Inputs(files, reading, output.progress())
    drawn = draw_sample(inputs, sample, skip_invalid=on_error == "skip")
    if drawn.failed:
        output.say(f"Skipped {counted(drawn.failed, 'bad record')}.")
    output.say(*inputs.remarks.sentences())
    output.suggest_stripping(inputs.remarks, analyzer)
    output.compile_kernels()
    advice = advise(drawn, wanted, schemes, output.progress())
    if as_json:
        output.show_json(_advice_as_json(advice, drawn))
    else:
        _show(advice, drawn, wanted)
    if advice.settings is None:
        raise NearsiftError(
            f"none of these settings is sure to reach a recall of {wanted.recall}: "
            "try another --scheme or a lower --recall, or search with --exact"
        )


def _show(advice: "Advice", sample: "Sample", wanted: Settings) -> None:
    output.show(
        f"Sampled {len(sample.contents):,} of {counted(sample.total, 'document')}, "
        f"and searched for {advice.queries:,}.",
        f"With a match at {wanted.threshold}, exact copies aside: {advice.matched:,}.",
        "",
    )
    rows = [_row(trial, trial is advice.chosen) for trial in advice.trials]
    output.show_table(_HEADER, rows, left=(0, 1))
    if advice.settings is not None:
        output.show("", *_verdict(advice, sample, wanted.recall), json.dumps(advice.settings))


def _verdict(advice: "Advice", sample: "Sample", recall: float) -> list[str]:
    if advice.is_judged:
        return [f"Of the quickest that reach a recall of {recall}, * takes the least memory:"]
    more = "Raise --sample" if len(sample.contents) < sample.total else "Bring more data"
    return [
        f"Too few matches to judge: showing a recall of {recall} takes "
        f"{advice.needed:,} documents with a match.",
        f"{more}, or lower --threshold or --recall. These settings are from theory alone:",
    ]


def _row(trial: "Trial", is_chosen: bool) -> list[str]:
    settings = trial.settings
    recalls = ["-"] * 3
    if trial.per_query and trial.per_pair:
        recalls = [
            f"{each:.4f}"
            for each in (trial.per_query.value, trial.per_pair.value, trial.sure_recall)
        ]
    return [
        "*" * is_chosen,
        *map(str, (settings.scheme, settings.hashes_per_table, settings.tables)),
        *recalls,
        f"{trial.candidates:,.0f}",
        *(f"{1e6 * each:,.1f}" for each in (trial.build_seconds, trial.search_seconds)),
        f"{trial.memory_bytes:,.0f}",
    ]


def _advice_as_json(advice: "Advice", sample: "Sample") -> dict[str, object]:
    return {
        "documents": sample.total,
        "sampled": len(sample.contents),
        "queries": advice.queries,
        "matched": advice.matched,
        "judged": advice.is_judged,
        "trials": list(map(_trial_as_json, advice.trials)),
        "settings": advice.settings,
    }


def _trial_as_json(trial: "Trial") -> dict[str, object]:
    return {
        "hashes_per_table": trial.settings.hashes_per_table,
        "tables": trial.settings.tables,
        "scheme": trial.settings.scheme,
        "recall": trial.per_query and trial.per_query.value,
        "recall_of_pairs": trial.per_pair and trial.per_pair.value,
        "recall_at_least": trial.sure_recall,
        "candidates": trial.candidates,
        "add_us": 1e6 * trial.build_seconds,
        "search_us": 1e6 * trial.search_seconds,
        "memory_bytes": trial.memory_bytes,
    }
