"""Putting a restored database in place, so that a crash leaves either the old one or the new.

A database is several files, so no single rename can replace it. Instead, one rename commits the
restore, by giving the new file a name that says so. All that follows can be repeated. After a
crash, whoever opens the directory next finishes it.

The caller must hold the directory's locks.
"""

from datetime import UTC, datetime
from pathlib import Path

from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.storage.sqlite.location import JOURNAL, LOG, LOG_INDEX, Location, with_ending
from nearsift.index.storage.sqlite.syncing import sync, sync_folders_above

_STAMP = "replaced-%Y%m%dT%H%M%S.%fZ"


def replace(location: Location, draft: Path) -> Path | None:
    """Make `draft` the database. Return the folder that the old one was moved to, if any."""
    sync(draft)
    sync_folders_above(location)
    draft.rename(_committed(location))
    return finish(location)


def finish(location: Location) -> Path | None:
    """Finish a restore, if one was committed. Return any folder that this moved a database to."""
    if not _committed(location).exists():
        return None
    folder = location.database.parent
    sync(folder)
    moved_to = _move_aside(location)
    _committed(location).rename(location.database)
    sync(folder)
    return moved_to


def newest_database(location: Location) -> Path:
    """Return the file that will be the database once any restore is finished."""
    return _committed(location) if _committed(location).exists() else location.database


def _committed(location: Location) -> Path:
    return location.beside("restored")


def _move_aside(location: Location) -> Path | None:
    """Gather the old files in a folder, which gets its final name once they are all there."""
    database = location.database
    gathering = location.beside("replaced")
    for ending in ("", LOG, LOG_INDEX, JOURNAL):
        if with_ending(database, ending).exists():
            gathering.mkdir(exist_ok=True)
            sync(database.parent)
            with_ending(database, ending).rename(gathering / (DATABASE_FILE + ending))
    if not gathering.exists():
        return None
    sync(gathering)
    moved_to = gathering.rename(database.with_name(datetime.now(UTC).strftime(_STAMP)))
    sync(database.parent)
    return moved_to
