"""nearsift audit."""

from typing import Any

import click

from nearsift.cli import options, output
from nearsift.cli.target import Target
from nearsift.index.model.wording import counted


@click.command()
@click.argument("collection")
@click.option(
    "--threshold",
    type=options.SCORE,
    metavar="SCORE",
    help="By default, the collection's.",
)
@click.option(
    "--sample",
    type=int,
    metavar="N",
    default=1000,
    show_default=True,
    help="Documents to search for.",
)
@click.option(
    "--seed", type=int, metavar="N", default=1, show_default=True, help="Picks the sample."
)
@options.targeted
@options.as_json
def audit(collection: str, target: Target, as_json: bool, **asked: Any) -> None:
    """Measure what a collection's searches miss."""
    with target.open() as db:
        found = db.audit(collection, **asked)
    if as_json:
        output.show_json(found)
        return
    output.show(
        f"Searched for {counted(found.sampled, 'document')}. "
        f"With a match at {found.threshold}: {found.matched:,}."
    )
    if found.recall is None or found.recall_interval is None:
        output.show("So there is no recall to measure. Raise --sample or lower --threshold.")
    else:
        low, high = found.recall_interval
        output.show(
            f"Recall: {found.recall:.4f}, from {low:.4f} to {high:.4f} "
            f"with {found.confidence:.0%} confidence, in the LSH tables alone.",
            f"Matches found: {found.found:,} of {found.true_matches:,}.",
        )
    output.show(f"Candidates a search: {found.candidates:,.1f}.")
    if found.top_k_recall is not None:
        output.show(
            f"Recall of the best {found.top_k}, with no threshold: {found.top_k_recall:.4f}."
        )
