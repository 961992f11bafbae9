import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def debian_file():
    folder = os.environ.get("NEARSIFT_TEST_DATA")
    if not folder:
        pytest.skip("NEARSIFT_TEST_DATA does not name a folder that holds debian.jsonl.gz")
    return Path(folder) / "debian.jsonl.gz"
