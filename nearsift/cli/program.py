"""The group of commands, and how their failures end."""

import errno
import gc
import importlib
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import click

from nearsift import __version__
from nearsift.cli import output
from nearsift.index.model.errors import AccessError, NearsiftError

_NAMES = (
    "audit",
    "check",
    "collections",
    "decontaminate",
    "dedupe",
    "delete",
    "duplicates",
    "export",
    "index",
    "match",
    "reindex",
    "restore",
    "search",
    "serve",
    "tune",
)
_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


class _Modules(Mapping[str, click.Command]):
    """The commands by name. Each is imported from its module when it is asked for."""

    def __getitem__(self, name: str) -> click.Command:
        if name not in _NAMES:
            raise KeyError(name)
        command: click.Command = getattr(
            importlib.import_module(f"nearsift.cli.commands.{name}"), name
        )
        return command

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES)

    def __len__(self) -> int:
        return len(_NAMES)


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
            if type(error) is AccessError:
                error.add_note("Give the key with --api-key, or in NEARSIFT_API_KEY.")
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
    commands=_Modules(),
)
@click.version_option(__version__, prog_name="nearsift")
def main() -> None:
    """Find similar documents and sets."""


class _WithoutPandas:
    """No command uses pandas. sqlite-utils and pyarrow import it if they can, which is slow.

    A None in sys.modules would not do, since compiled modules take that for the module itself.
    """

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("No module named 'pandas'", name=name)


def run() -> None:
    """The program. The process is our own, so it may be set up for a short life."""
    # We use no linear algebra. numpy would start a thread for it on each core, and each spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _WithoutPandas())
    if sys.argv[1:2] != ["serve"]:
        # Imports make many objects that stay to the end, and each collection would visit them all.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.argv[1:2] in (["dedupe"], ["decontaminate"]):
        # An orderly exit removes the temporary work files, which may be as large as the corpus.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        main()
    finally:
        gc.freeze()  # Python collects once more as it exits.
