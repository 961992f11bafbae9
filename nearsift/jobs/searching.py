"""Searching files that are in no collection."""

import tempfile
from pathlib import Path
from typing import Any

from nearsift._embedded import Embedded
from nearsift.index.formats.inputs import Inputs
from nearsift.index.model.replies import Result
from nearsift.jobs.indexing import index_files

_COLLECTION = "files"
#: The search is exact, so it has no use for bucket tables.
_FEWEST_TABLES = {"hashes_per_table": 1, "tables": 1}


def search_files(inputs: Inputs, **query: Any) -> Result:
    """Index the files in a temporary directory, and search them exactly."""
    query["exact"] = True
    with tempfile.TemporaryDirectory() as folder, Embedded(Path(folder), searching=False) as db:
        index_files(db, _COLLECTION, inputs, _FEWEST_TABLES)
        return db.search(_COLLECTION, **query)
