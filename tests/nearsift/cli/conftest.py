import json
import os

import pytest
from click.testing import CliRunner

from nearsift.cli import main


class Shell:
    """Runs commands in this process, in a folder of their own."""

    def run(self, *arguments, code=0, stdin=None):
        done = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done

    def json(self, *arguments, **options):
        return json.loads(self.run(*arguments, "--json", **options).stdout)

    def exported(self, collection="c"):
        return list(map(json.loads, self.run("export", collection).stdout.splitlines()))


@pytest.fixture
def local(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("NEARSIFT_")]:
        monkeypatch.delenv(name)
    return Shell()


@pytest.fixture(params=["directory", "server"])
def shell(local, request, monkeypatch):
    if request.param == "server":
        monkeypatch.setenv("NEARSIFT_URL", request.getfixturevalue("url"))
    return local
