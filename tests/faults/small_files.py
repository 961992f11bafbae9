"""Runs a script with limits so low that small collections get mapped files."""

import runpy
import sys
from pathlib import Path

#: To put in front of the `nearsift` command.
WITH_SMALL_FILES = (sys.executable, "-P", __file__)

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[2]))
    from tests.index.storage.sqlite.helpers import small_files

    small_files(documents=300)
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
