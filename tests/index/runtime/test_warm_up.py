import subprocess
import sys
from pathlib import Path

SCRIPT = """
import pathlib, sys
from nearsift.hashing.jit.functions import loaded
from nearsift.index.model.requests import AuditRequest
from nearsift.index.model.documents import Document
from nearsift.index.model.requests import GroupsRequest
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.storage.sqlite.store import Store
from nearsift.index.runtime.warm_up import warm_up
from tests.index.helpers import disjoint, hits, settle

warm_up()
before = set(loaded)
for scheme in ("improved", "rehash"):
    with Store(pathlib.Path(sys.argv[1])) as store:
        store.create(scheme, RequestedSettings(scheme=scheme, shingle={"unit": "char"}))
        for first in range(0, 20_000, 4000):
            store.upsert(scheme, disjoint(first, first + 4000))
        for text in ("", "plain", "Größe", "e\\u0301"):
            store.upsert(scheme, [Document("a", text)])
            hits(store, scheme, text=text)
        store.upsert(scheme, [])
        store.upsert(scheme, [Document(1, "plain"), Document(2, "plain")], skip_similar=1)
        store.audit(scheme, AuditRequest(sample=5))
        list(store.groups(scheme, GroupsRequest(threshold=1)))
        store.delete(scheme, range(9000))
        settle(store)
        for name in ("improved", scheme):
            for query in ({"id": "a"}, {"id": 9999}, {"tokens": [1]}, {"tokens": ["x"]}):
                hits(store, name, exact=True, **query)
print(len(before) > 10, set(loaded) - before)
"""


def test_nothing_is_compiled_after_the_warm_up(tmp_path):
    command = [sys.executable, "-c", SCRIPT, tmp_path]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[3], text=True)
    assert output == "True set()\n"
