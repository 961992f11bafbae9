import csv
import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import Reader
from tests.index.formats.helpers import read, refusal

LONG = "x" * 200_000


@pytest.fixture
def low_limit():
    before = csv.field_size_limit(3)
    yield 3
    csv.field_size_limit(before)


def test_importing_leaves_the_csv_module_alone():
    script = """
import csv, sys
before = csv.field_size_limit(), csv.list_dialects(), sys.modules["_csv"]
import nearsift.index.formats.reader
assert (csv.field_size_limit(), csv.list_dialects(), sys.modules["_csv"]) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_long_cells_are_read_whatever_limit_the_program_has_set(low_limit, delimiter):
    table = f"id,text,{LONG}\na,{LONG},b\n".replace(",", delimiter)
    assert read(table) == [{"id": "a", "text": LONG, "metadata": {LONG: "b"}}]


def test_the_programs_limit_holds_while_another_thread_reads(low_limit):
    limits = []

    class Watched(io.BytesIO):
        def read(self, size=-1):
            limits.append(program.submit(csv.field_size_limit).result())
            return super().read(size)

    table = Watched(("id,text\n" + f"a,{LONG}\n" * 20).encode())
    with ThreadPoolExecutor(1) as program:
        assert len(list(Reader(table, Options("csv")))) == 20
    assert len(limits) > 3
    assert set(limits) == {low_limit}
    with pytest.raises(csv.Error):
        next(csv.reader(["four"]))


@pytest.mark.parametrize(
    ("last_row", "fault"),
    [('a,"b', "is never closed"), ('a,"b\nc\n', "is never closed"), ('a,"b"c', "has a lone quote")],
)
def test_faults_of_quoting_in_the_last_row_are_told_apart(last_row, fault):
    assert refusal(f"id,text\n{last_row}", "csv").startswith(f"line 2: a quoted cell {fault}")
