import pytest

from nearsift.index.storage.sqlite.store import Store


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path, background=False) as store:
        yield store
