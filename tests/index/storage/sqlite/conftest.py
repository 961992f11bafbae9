import pytest

from tests.index.storage.sqlite.helpers import small_files as shrink


@pytest.fixture
def small_files(monkeypatch):
    shrink(monkeypatch.setattr)
