"""The same measurements of Lance, with its MINHASHLSH index on word 3-shingles.

lance_script.py load|warm DATA INPUT RESULT
"""

import json
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import lance
import pyarrow
import pyarrow.json
from lance.query import MinHashQuery

_PASSES = 3


def load(data: Path, shards: Path) -> dict[str, Any]:
    started = time.perf_counter()
    schema = pyarrow.schema({"id": pyarrow.string(), "text": pyarrow.string()})
    paths = sorted(shards.glob("*.jsonl"))
    batches = (batch for path in paths for batch in pyarrow.json.open_json(path))
    dataset = lance.write_dataset(pyarrow.RecordBatchReader.from_batches(schema, batches), data)
    dataset.create_scalar_index("text", "MINHASHLSH", shingle_size=3)
    return {"closed": time.perf_counter() - started}


def warm(data: Path, queries: Path) -> dict[str, Any]:
    texts = [each["text"] for each in json.loads(queries.read_text())]
    dataset = lance.dataset(data)
    seconds = []
    for _ in range(_PASSES):
        started = time.perf_counter()
        tables = [
            dataset.to_table(["id", "_distance"], nearest=MinHashQuery(text, "text"), limit=10)
            for text in texts
        ]
        seconds.append(time.perf_counter() - started)
    hits = [table["id"].to_pylist() for table in tables]
    return {"one search": statistics.median(seconds) / len(texts), "hits": hits}


if __name__ == "__main__":
    work, data, source, result = sys.argv[1:]
    Path(result).write_text(json.dumps(globals()[work](Path(data), Path(source))))
