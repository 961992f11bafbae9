"""The Python API. A back end supplies a few operations on values that are already checked."""

import abc
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, Literal, Self, TypedDict, Unpack

from nearsift._loading import Load, Write
from nearsift._values import CsrMatrix, Table, as_dict, convert, each_of, field_names, rows_of
from nearsift.index.formats.options import Options
from nearsift.index.model.documents import Document, Token
from nearsift.index.model.errors import (
    InvalidQueryError,
    InvalidRequestError,
    InvalidSettingsError,
    NearsiftError,
)
from nearsift.index.model.names import check_name
from nearsift.index.model.queries import DUPLICATE_THRESHOLD, Linkage, Query, SearchOptions
from nearsift.index.model.replies import (
    Audit,
    Collection,
    Deleted,
    Group,
    Outcome,
    Pair,
    Result,
    Written,
)

OnError = Literal["fail", "skip"]

# A batch is split so that its queries' limits add up to at most this. That keeps it within the
# default of `max_batch_hits`.
_HITS_PER_BATCH = 1_000_000
_QUERIES_PER_BATCH = 2000


class Shingle(TypedDict, total=False):
    unit: Literal["word", "char"]
    size: int


class Settings(TypedDict, total=False):
    threshold: float
    recall: float
    hashes_per_table: int
    tables: int
    scheme: Literal["improved", "rotation", "classic", "rehash"]
    seed: int
    shingle: Shingle
    strip_html: bool
    fold_accents: bool
    keep_symbols: bool


class Database(abc.ABC):
    """Collections of documents. Get one from `open` or `Client`; any thread may use it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abc.abstractmethod
    def close(self) -> None: ...

    @abc.abstractmethod
    def collections(self) -> list[Collection]:
        """Describe every collection, in order of name."""

    def create(self, collection: str, **settings: Unpack[Settings]) -> Collection:
        """Create a collection, unless it exists with these very settings."""
        check_name(collection)
        return self._create(collection, convert(settings, dict[str, Any], InvalidSettingsError))

    def describe(self, collection: str) -> Collection:
        check_name(collection)
        return self._describe(collection)

    def drop(self, collection: str) -> None:
        """Delete a collection and its documents."""
        check_name(collection)
        self._drop(collection)

    def add(
        self,
        collection: str,
        documents: Iterable[Mapping[str, Any]] | Table,
        *,
        id_field: str | None = None,
        text_field: str | Sequence[str] = (),
        on_error: OnError = "fail",
        skip_similar: float | None = None,
    ) -> Written:
        """Add or replace documents, creating the collection with defaults if need be.

        Give mappings, or a pandas, Polars or pyarrow table. Each record has an "id", and "text" or
        "tokens", unless other fields are named for those. The rest become its "metadata".

        Documents are written in batches of up to 8 MiB or 50,000 documents. Each batch is durable
        and all or nothing. If an error is raised, its `indexed` counts the documents written.
        """
        from nearsift._records import records_of

        check_name(collection)
        if on_error not in ("fail", "skip"):
            raise InvalidRequestError('on_error: should be "fail" or "skip"')
        if skip_similar is not None:
            skip_similar = convert(skip_similar, float, InvalidRequestError)
            if not 0 < skip_similar <= 1:
                raise InvalidRequestError("skip_similar: should be above 0 and at most 1")
        id_name = None if id_field is None else str(id_field)
        options = Options(id_field=id_name, text_field=field_names(text_field), in_python=True)
        load = Load[int](
            batch_writer(self, collection, skip_similar),
            on_error == "skip",
            lambda number, message: {"record": number, "message": message},
        )
        try:
            return load.run(records_of(documents, options))
        except NearsiftError as error:
            indexed = load.written.indexed
            if indexed:
                error.indexed = indexed
                error.add_note(
                    f"{indexed:,} documents were written, up to record {load.reached:,}."
                )
            raise

    def add_csr(self, collection: str, matrix: CsrMatrix, ids: Iterable[str | int]) -> Written:
        """Add each row of a sparse matrix as the set of its nonzero columns."""
        rows = rows_of(matrix)
        names = list(each_of(ids, "ids"))
        count = len(matrix.indptr) - 1
        if len(names) != count:
            raise InvalidRequestError(f"there are {len(names)} ids for {count} rows")
        pairs = zip(names, rows, strict=True)
        return self.add(collection, ({"id": name, "tokens": row} for name, row in pairs))

    def get(self, collection: str, id: str | int) -> dict[str, Any]:
        """Return a document as it was added."""
        check_name(collection)
        return as_dict(self._get(collection, _ids([id])[0]))

    def delete(self, collection: str, ids: Iterable[str | int]) -> Deleted:
        """Delete documents, in one transaction."""
        check_name(collection)
        return self._delete(collection, _ids(each_of(ids, "ids")))

    def export(self, collection: str) -> Iterator[dict[str, Any]]:
        """Yield the documents as of one moment, in the order they were written."""
        check_name(collection)
        return (as_dict(document) for document in self._export(collection))

    def search(
        self,
        collection: str,
        text: str | None = None,
        *,
        tokens: Iterable[Token] | None = None,
        id: str | int | None = None,
        **options: Unpack[SearchOptions],
    ) -> Result:
        """Find what is most like a text, some tokens, or the stored document with an id."""
        check_name(collection)
        listed = None if tokens is None else list(each_of(tokens, "tokens"))
        query = convert(
            {"text": text, "tokens": listed, "id": id, **options}, Query, InvalidQueryError
        )
        return self._search(collection, [query])[0]

    def search_batch(
        self,
        collection: str,
        queries: Iterable[Mapping[str, Any]],
        **options: Unpack[SearchOptions],
    ) -> list[Result]:
        """Answer queries that have the fields of `search`. The options are their defaults."""
        check_name(collection)
        unread = each_of(queries, "queries")
        results: list[Result] = []
        while given := list(islice(unread, _QUERIES_PER_BATCH)):
            block = _queries(given, options, first=len(results))
            step = _HITS_PER_BATCH // max(query.limit for query in block)
            for start in range(0, len(block), step):
                results += self._search(collection, block[start : start + step])
        # An empty batch is still sent, so that a missing collection raises its error.
        return results or self._search(collection, [])

    def search_csr(
        self, collection: str, matrix: CsrMatrix, **options: Unpack[SearchOptions]
    ) -> list[Result]:
        """Search for each row of a sparse matrix."""
        return self.search_batch(
            collection, ({"tokens": row} for row in rows_of(matrix)), **options
        )

    def pairs(
        self, collection: str, *, threshold: float = DUPLICATE_THRESHOLD, exact: bool = False
    ) -> Iterator[Pair]:
        """Yield each pair of similar documents once."""
        check_name(collection)
        return self._pairs(collection, _request(threshold=threshold, exact=exact))

    def groups(
        self,
        collection: str,
        *,
        threshold: float = DUPLICATE_THRESHOLD,
        exact: bool = False,
        linkage: Linkage = "connected",
    ) -> Iterator[Group]:
        """Yield groups of similar documents. A group's `keep` is its earliest document."""
        check_name(collection)
        return self._groups(collection, _request(threshold=threshold, exact=exact, linkage=linkage))

    def audit(
        self, collection: str, *, threshold: float | None = None, sample: int = 1000, seed: int = 1
    ) -> Audit:
        """Measure real recall on a sample of the collection's own documents."""
        check_name(collection)
        return self._audit(collection, _request(threshold=threshold, sample=sample, seed=seed))

    @abc.abstractmethod
    def _create(self, name: str, settings: dict[str, Any]) -> Collection: ...

    @abc.abstractmethod
    def _describe(self, name: str) -> Collection: ...

    @abc.abstractmethod
    def _drop(self, name: str) -> None: ...

    @abc.abstractmethod
    def _write(
        self, name: str, documents: list[Document], skip: bool, similar: float | None
    ) -> Outcome: ...

    @abc.abstractmethod
    def _get(self, name: str, document_id: str) -> Document: ...

    @abc.abstractmethod
    def _delete(self, name: str, ids: list[str]) -> Deleted: ...

    @abc.abstractmethod
    def _export(self, name: str) -> Iterator[Document]: ...

    @abc.abstractmethod
    def _search(self, name: str, queries: list[Query]) -> list[Result]: ...

    @abc.abstractmethod
    def _pairs(self, name: str, request: dict[str, Any]) -> Iterator[Pair]: ...

    @abc.abstractmethod
    def _groups(self, name: str, request: dict[str, Any]) -> Iterator[Group]: ...

    @abc.abstractmethod
    def _audit(self, name: str, request: dict[str, Any]) -> Audit: ...


def batch_writer(db: Database, collection: str, skip_similar: float | None) -> Write:
    """Return the function that a `Load` calls with each batch, for `add` and the file jobs."""
    write = db._write  # noqa: SLF001
    return lambda documents, skip: write(collection, documents, skip, skip_similar)


def _request(**fields: object) -> dict[str, Any]:
    return convert(fields, dict[str, Any], InvalidRequestError)


def _ids(ids: Iterable[str | int]) -> list[str]:
    return list(map(str, convert(list(ids), list[str | int], InvalidRequestError)))


def _queries(given: list[Any], defaults: SearchOptions, first: int) -> list[Query]:
    """Plain dicts are converted in one call. Anything else, or any mistake, goes one by one."""
    with suppress(TypeError, InvalidQueryError):
        merged = [defaults | fields for fields in given] if defaults else given
        return convert(merged, list[Query], InvalidQueryError)
    return [_query(fields, defaults, at) for at, fields in enumerate(given, first)]


def _query(fields: object, defaults: SearchOptions, position: int) -> Query:
    try:
        whole = {**defaults, **fields} if isinstance(fields, Mapping) else fields
        return convert(whole, Query, InvalidQueryError)
    except InvalidQueryError as error:
        raise InvalidQueryError(f"queries[{position}]: {error.message}") from None
