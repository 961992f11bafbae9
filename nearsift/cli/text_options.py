"""The options that say how a text becomes a set."""

import functools
from typing import Any

import click
from click.core import ParameterSource

from nearsift.cli import options
from nearsift.index.model.errors import ConflictError, quote
from nearsift.index.model.replies import Collection
from nearsift.index.model.settings import TEXT_SETTINGS, Analyzer, Shingle


def analyzing(command: options.Command) -> options.Command:
    """Add --shingle, --strip-html, --fold-accents and --keep-symbols.

    The command gets them as `analyzer`, which is None if none of them was given.
    """

    @options.shingle
    @click.option("--strip-html", is_flag=True, help="Compare only the visible text of HTML.")
    @click.option(
        "--fold-accents", is_flag=True, help="Ignore accents, and Arabic and Hebrew vowel marks."
    )
    @click.option(
        "--keep-symbols", is_flag=True, help="Count operators, #, currencies and emoji as words."
    )
    @functools.wraps(command)
    def with_analyzer(shingle: Shingle, **rest: Any) -> None:
        flags = {name: rest.pop(name) for name in TEXT_SETTINGS}
        analyzer = None
        if is_shingle_given() or any(flags.values()):
            analyzer = Analyzer(shingle.unit, shingle.size, **flags)
        command(analyzer=analyzer, **rest)

    return with_analyzer


def given_settings(analyzer: Analyzer | None) -> dict[str, Any]:
    """Return only the settings that the command line names, so not the default shingle."""
    if analyzer is None:
        return {}
    settings = analyzer.as_settings()
    if not is_shingle_given():
        del settings["shingle"]
    return settings


def merged_settings(settings: dict[str, Any] | None, analyzer: Analyzer | None) -> dict[str, Any]:
    """Return those of --settings together with those of the flags. They may not disagree."""
    settings = settings or {}
    flagged = given_settings(analyzer)
    for name, value in flagged.items():
        if settings.get(name, value) != value:
            flag = "--" + name.replace("_", "-")
            raise click.UsageError(f"{flag} disagrees with {name} in --settings: give only one")
    return settings | flagged


def check_agree(analyzer: Analyzer | None, collection: Collection) -> None:
    """Refuse flags that differ from the settings that a collection was created with."""
    for name, value in given_settings(analyzer).items():
        if getattr(collection, name) != value:
            flag = "--" + name.replace("_", "-")
            raise ConflictError(
                f"{quote(collection.name)} exists with other settings than {flag} asks for: "
                f"copy it to a new collection with nearsift reindex and {flag}"
            )


def is_shingle_given() -> bool:
    source = click.get_current_context().get_parameter_source("shingle")
    return source is not ParameterSource.DEFAULT
