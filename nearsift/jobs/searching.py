"""Searching files that are in no collection, and searching for each record of a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from nearsift._database import Database
from nearsift._embedded import Temporary
from nearsift.index.formats.inputs import Inputs
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import refusal
from nearsift.index.model.replies import Result
from nearsift.index.model.settings import Analyzer
from nearsift.jobs.indexing import index_files

#: The name of the collection that `indexed_for_now` makes.
FILES = "files"

#: The search is exact, so it has no use for bucket tables.
_FEWEST_TABLES = {"hashes_per_table": 1, "tables": 1}
_QUERIES_AT_ONCE = 2000


@contextmanager
def indexed_for_now(inputs: Inputs, analyzer: Analyzer) -> Iterator[Database]:
    """Index the files in a temporary directory. It suits only exact searches."""
    with Temporary(searching=False) as db:
        try:
            index_files(db, FILES, inputs, _FEWEST_TABLES | analyzer.as_settings())
        except BaseException as error:
            error.__notes__ = []  # They say how much was stored, and nothing is.
            raise
        yield db


def search_each(
    db: Database, collection: str, queries: Inputs, as_tokens: bool, **options: Any
) -> Iterator[tuple[str, Result]]:
    """Yield each record's id with its result. A record without an id is known by its number."""
    db.describe(collection)  # This fails if it is missing, even when there are no queries.
    with queries.records("Searching") as records:
        while block := list(islice(records, _QUERIES_AT_ONCE)):
            names = []
            subjects = []
            for place, record in block:
                if not isinstance(record, Document):
                    raise refusal([place.detail(record.message)])
                has_id = not place.reader.makes_ids or place.reader.format == "text"
                names.append(str(record.id if has_id and record.id != "" else place.position + 1))
                subjects.append(_subject(record, as_tokens))
            yield from zip(names, db.search_batch(collection, subjects, **options), strict=True)


def _subject(record: Document, as_tokens: bool) -> dict[str, Any]:
    content = content_of(record)
    if isinstance(content, list):
        return {"tokens": content}
    return {"tokens": content.split()} if as_tokens else {"text": content}
