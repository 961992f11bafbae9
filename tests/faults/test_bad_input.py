"""Hostile sizes and odd values, sent to a real server that cannot have more than 3 GB."""

import gzip
import io
import shutil
import subprocess
import sys
from pathlib import Path

import httpx2
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from benchmarks.server import Server
from tests.conftest import EFFORT

MB = 2**20
EXAMPLES = 15 * EFFORT


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    if not shutil.which("prlimit"):
        pytest.skip("prlimit is not installed")
    data = tmp_path_factory.mktemp("capped")
    prefix = ["prlimit", f"--data={3000 * MB}"]
    with (
        Server(data, prefix=prefix) as server,
        httpx2.Client(base_url=server.url, timeout=120) as client,
    ):
        yield client
        assert client.get("/readyz").status_code == 200


def inflating(nested):
    """One value of 20 MB, ten thousand times: in as many rows, or in one row's list."""
    column = pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int32), ["x" * 20 * MB])
    column = pa.ListArray.from_arrays([0, 10_000], column) if nested else column
    options = {
        "compression": "zstd",
        "store_schema": False,
        "dictionary_pagesize_limit": 99 * MB,
        "write_statistics": False,
        "write_batch_size": 10**6,
    }
    parquet.write_table(
        pa.table({"tokens" if nested else "text": column}), file := io.BytesIO(), **options
    )
    assert file.tell() < MB
    return file.getvalue()


def document(fields):
    return lambda: b'{"id": "a", %s}' % fields()


BULK = "/collections/c/documents"
SEARCH = "/collections/c/search"
REFUSED = {
    "gzip bomb": (BULK, lambda: gzip.compress(b" " * 64 * MB) * 200, 413),
    "gzip bomb as a query": (SEARCH, lambda: gzip.compress(b" " * 64 * MB) * 200, 413),
    "Parquet rows": (BULK, lambda: inflating(nested=False), 413),
    "Parquet list": (BULK, lambda: inflating(nested=True), 413),
    "countless lines": (f"{BULK}?format=lines", lambda: b"a\n" * 45 * MB, 413),
    "countless items": (BULK, lambda: b"[" + b"1," * 45 * MB + b"1]", 422),
    "countless lists": (
        BULK,
        document(lambda: b'"text": "", "metadata": {"a": [%s1]}' % (b"[]," * 30 * MB)),
        422,
    ),
    "countless queries": (
        f"{SEARCH}/batch",
        lambda: b'{"queries": [%s{}]}' % (b"{}," * 30 * MB),
        400,
    ),
    "countless columns": (f"{BULK}?format=csv", lambda: b"id,text\n" + b"ab," * 30 * MB, 422),
    "deep nesting": (BULK, document(lambda: b'"metadata": ' + b'{"a":' * 500_000), 422),
    "deep filter": (SEARCH, lambda: b'{"text": "", "filter": ' + b'{"a":' * 500_000, 400),
    "elements": (
        BULK,
        document(lambda: b'"tokens": %s' % str(list(range(10**6 + 1))).encode()),
        422,
    ),
    "id": (BULK, lambda: b'{"id": "%s", "text": ""}' % (b"x" * 50 * MB), 422),
    "metadata": (BULK, document(lambda: b'"text": "", "n": "%s"' % (b"x" * 50 * MB)), 422),
    "NaN": (SEARCH, lambda: b'{"text": "", "threshold": NaN}', 400),
    "lone surrogate": (BULK, document(lambda: b'"tokens": ["\\udc00"]'), 422),
    "NUL in an id": (BULK, lambda: b'{"id": "\\u0000", "text": ""}', 422),
    **{
        f"name {name[:9]}": (f"/collections/{name}/documents", lambda: b"[]", 422)
        for name in (
            "%2E%2E",
            "-x",
            "a%00",
            "a%0A",
            "%C3%A9",
            "%ED%A0%80",
            "a'%20OR%201",
            "x" * 129,
        )
    },
}


@pytest.mark.parametrize("case", REFUSED)
def test_it_is_refused_in_a_few_words(capped, case):
    path, body, status = REFUSED[case]
    response = capped.post(path, content=body())
    assert response.status_code == status, response.text
    assert len(response.json()["error"]["message"]) < 500
    assert capped.get("/collections/c").status_code == 404


@pytest.mark.parametrize("name", ["CON", "0", "_", "a..b", "sqlite_master", "documents"])
def test_odd_but_harmless_values_simply_work(capped, name):
    ids = ["../..", "'; DROP TABLE documents; --", "\u202e\ufeff\U0010ffff", "null", "%", " "]
    documents = [
        {"id": each, "text": f"a\0b [{{ {each}", "metadata": {"\0": [each]}} for each in ids
    ]
    documents.append({"id": "brackets", "text": '[\\"{' * MB})
    assert capped.post(f"/collections/{name}/documents", json=documents).json()["indexed"] == 7
    listed = capped.get(f"/collections/{name}/documents").json()["documents"]
    assert listed == sorted(documents, key=lambda each: each["id"])
    query = {"text": "A b null", "measure": "containment", "filter": {"\0": "null"}}
    assert capped.post(f"/collections/{name}/search", json=query).json()["hits"] == [
        {"id": "null", "score": 1}
    ]


def test_generated_requests_find_no_fault(url, tmp_path):
    """Once with any names, and once with a collection that exists, so as to get past the 404."""
    httpx2.post(
        f"{url}/collections/c/documents",
        json=[{"id": n, "tokens": [1, n], "n": n} for n in range(9)],
    )
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.collection" = "c"\n')
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "run",
        f"{url}/openapi.json",
        "--seed=1",
        "--no-color",
    ]
    command += [
        "--checks=not_a_server_error,response_schema_conformance",
        f"--max-examples={EXAMPLES}",
        "--phases=fuzzing",
    ]
    (tmp_path / "any").mkdir()
    for folder, more in (
        (tmp_path, ["--exclude-operation-id=delete_collection"]),
        (tmp_path / "any", ["--max-examples=3"]),
    ):
        done = subprocess.run([*command, *more], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-5000:]
