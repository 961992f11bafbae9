"""Install nearsift as a user would, and use it outside the checkout: `make packaging`.

It downloads the dependencies and compiles the kernels, so it is not part of the test suite.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: It is named as one of our folders is, and imports modules that are named as the other two.
INDEX_PY = """
import app.main, nearsift
with nearsift.open("nearsift-data") as db:
    score = db.search("c", "the night bus leaves at one").hits[0].score
import hashing
print(app.main.OWNER, hashing.OWNER, score)
"""
CLIENT_PY = """
import subprocess, sys, httpx2, nearsift
command = [sys.argv[1], "serve", "--port", "0", "--example", "--data", "served"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
    url = next(line for line in server.stdout if " at http" in line).split()[-1]
    try:
        print(nearsift.Client(url).collections()[0].name)
        for path in ("/", "/static/main.js", "/static/swagger-ui.css"):
            httpx2.get(url + path).raise_for_status()
    finally:
        server.terminate()
"""


def check(source, folder):
    environment = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("NEARSIFT_", "PYTHON"))
    }

    def run(*command):
        return subprocess.check_output(command, cwd=folder / "project", env=environment, text=True)

    (folder / "project" / "app").mkdir(parents=True)
    (folder / "project" / "app" / "main.py").write_text("OWNER = 'user'")
    (folder / "project" / "hashing.py").write_text("OWNER = 'user'")
    (folder / "project" / "index.py").write_text(INDEX_PY)
    (folder / "project" / "notes.csv").write_text("id;text\n007;The night bus leaves at ten\n")
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / "bin" / "python"
    command = folder / "env" / "bin" / "nearsift"
    pip = [python, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        (requirement,) = folder.glob("*.whl")
        with zipfile.ZipFile(requirement) as wheel:
            tops = {name.partition("/")[0] for name in wheel.namelist()}
        assert {each for each in tops if not each.endswith(".dist-info")} == {"nearsift"}, tops
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", requirement)
    environment["PYTHONPATH"] = "."  # The user's modules come first, even for our command.

    run(command, "index", "c", "notes.csv")
    found = json.loads(run(command, "search", "c", "the night bus leaves at one", "--json"))
    assert found["hits"] == [{"id": "007", "score": 0.6}], found
    assert run(python, "index.py") == "user user 0.6\n"

    # Now the user's app is a regular package.
    (folder / "project" / "app" / "__init__.py").touch()
    assert run(python, "index.py") == "user user 0.6\n"
    assert run(python, "-c", CLIENT_PY, command) == "example\n"
    print(f"{run(command, '--version').strip()} works, installed from {source}.")


if __name__ == "__main__":
    (source,) = sys.argv[1:] or ["wheel"]
    if source not in ("wheel", "git"):
        sys.exit("FROM is wheel or git")
    with tempfile.TemporaryDirectory() as scratch:
        check(source, Path(scratch))
