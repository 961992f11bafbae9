"""The group of commands, and how their failures end."""

import errno
import gc
import sys
from typing import Any

import click

from nearsift import __version__
from nearsift.cli import (
    auditing,
    collections,
    dedupe,
    documents,
    duplicates,
    output,
    recovering,
    searching,
    serving,
    tuning,
)
from nearsift.index.model.errors import NearsiftError

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as error:
            _say("Interrupted", error)
            ctx.exit(_INTERRUPTED)
        except (NearsiftError, OSError) as error:
            if getattr(error, "errno", None) == errno.EPIPE:
                raise  # The reader has left, and click ends quietly.
            _say(f"Error: {_cause(error)}", error)
            ctx.exit(1)


def _say(headline: str, error: BaseException) -> None:
    """All on one line, since a log or a script may keep only the last."""
    notes = " ".join(getattr(error, "__notes__", ()))
    output.say(f"{headline}. {notes}" if notes else headline)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    commands=[
        serving.serve,
        documents.index,
        documents.export,
        documents.delete,
        searching.search,
        duplicates.duplicates,
        dedupe.dedupe,
        collections.collections,
        collections.reindex,
        tuning.tune,
        auditing.audit,
        recovering.check,
        recovering.restore,
    ],
)
@click.version_option(__version__, prog_name="nearsift")
def main() -> None:
    """Find similar documents and sets."""


def run() -> None:
    """The program. Collecting among numba's many objects would take a fifth of a short command."""
    if sys.argv[1:2] != ["serve"]:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        gc.freeze()
