"""The inputs of the benchmarks. Any file may be gzipped."""

import gzip
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec

Texts = dict[str, str]
Sets = list[list[int]]

TEXTS = 'NDJSON of {"id", "text"}'
VECTORS = "LIBSVM, whose indices are the sets"
BASKETS = "a set a line, as integers between spaces"


def read(path: Path) -> Texts:
    return {str(record["id"]): record["text"] for record in map(json.loads, _lines(path))}


def read_libsvm(path: Path) -> Sets:
    return [[int(pair.split(b":")[0]) for pair in line.split()[1:]] for line in _lines(path)]


def read_baskets(path: Path) -> Sets:
    return [list(map(int, line.split())) for line in _lines(path)]


def record(content: str | list[int]) -> dict[str, object]:
    return {"text" if isinstance(content, str) else "tokens": content}


def to_ndjson(documents: Iterable[tuple[str, str | list[int]]]) -> bytes:
    records = [{"id": name, **record(content)} for name, content in documents]
    return msgspec.json.Encoder().encode_lines(records)


def to_bodies(documents: Sequence[tuple[str, str]], size: int) -> list[bytes]:
    """Cut the documents into requests of `size`."""
    return [to_ndjson(documents[at : at + size]) for at in range(0, len(documents), size)]


def _lines(path: Path) -> list[bytes]:
    data = path.read_bytes()
    lines = (gzip.decompress(data) if path.suffix == ".gz" else data).splitlines()
    return [line for line in lines if line.strip()]
