"""The input of a benchmark: NDJSON of {"id", "text"}, gzipped or not."""

import gzip
import json
from pathlib import Path

Texts = dict[str, str]


def read(path: Path) -> Texts:
    data = path.read_bytes()
    lines = (gzip.decompress(data) if path.suffix == ".gz" else data).splitlines()
    return {str(record["id"]): record["text"] for record in map(json.loads, filter(None, lines))}


def to_ndjson(texts: Texts) -> bytes:
    records = ({"id": name, "text": text} for name, text in texts.items())
    return "\n".join(json.dumps(record, ensure_ascii=False) for record in records).encode()
