"""Find similar documents and sets, with exact Jaccard scores and durable writes.

`open` works on a data directory and `Client` on a server, with the methods of `Database`.
`dedupe` and `decontaminate` clean a list or a table, and store nothing.
"""

import os
from pathlib import Path

# A wheel has app, index and hashing inside this folder. A checkout has them beside it.
if not Path(__file__).with_name("hashing").is_dir():
    __path__.append(str(Path(__file__).resolve().parents[1]))

from nearsift._cleaning.functions import decontaminate, dedupe
from nearsift._cleaning.results import Cleaned, Decontaminated, Drop
from nearsift._client import Client
from nearsift._database import Database
from nearsift._matching import match
from nearsift._reading import read
from nearsift.index.model.errors import (
    AccessError,
    CollectionNotFoundError,
    ConflictError,
    DocumentNotFoundError,
    InvalidDocumentError,
    InvalidQueryError,
    InvalidRequestError,
    InvalidSettingsError,
    NearsiftError,
    NotFoundError,
    OverloadedError,
    StorageError,
    StorageFullError,
    UnreachableError,
)
from nearsift.index.model.replies import (
    Audit,
    Collection,
    Deleted,
    Group,
    Hit,
    Member,
    Pair,
    Passage,
    Result,
    Skipped,
    Written,
)

__version__ = "0.1.0"
__all__ = [
    "AccessError",
    "Audit",
    "Cleaned",
    "Client",
    "Collection",
    "CollectionNotFoundError",
    "ConflictError",
    "Database",
    "Decontaminated",
    "Deleted",
    "DocumentNotFoundError",
    "Drop",
    "Group",
    "Hit",
    "InvalidDocumentError",
    "InvalidQueryError",
    "InvalidRequestError",
    "InvalidSettingsError",
    "Member",
    "NearsiftError",
    "NotFoundError",
    "OverloadedError",
    "Pair",
    "Passage",
    "Result",
    "Skipped",
    "StorageError",
    "StorageFullError",
    "UnreachableError",
    "Written",
    "__version__",
    "decontaminate",
    "dedupe",
    "match",
    "open",
    "read",
]


def open(path: str | os.PathLike[str], *, threads: int | None = None) -> Database:
    """Open a data directory in this process, creating it if need be. Close it when done.

    The path ":memory:" gives an empty database that is gone once it is closed.
    """
    import logging

    from nearsift._embedded import Embedded, Temporary
    from nearsift.index.model.names import DATABASE_FILE
    from nearsift.index.runtime.compiling import compile_missing

    compile_missing(logging.getLogger(__name__).warning)
    # Earlier releases made a folder of that name, and its data must still open.
    if os.fspath(path) == ":memory:" and not Path(path, DATABASE_FILE).exists():
        return Temporary(threads)
    return Embedded(Path(path), threads)
