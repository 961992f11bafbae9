"""Install nearsift as a user would, and use it outside the checkout: `make packaging`.

It downloads the dependencies and compiles the kernels, so it is not part of the test suite.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: Named as one of our own packages is, and run beside a package named as another.
INDEX_PY = """
import app.main, nearsift
with nearsift.open("nearsift-data") as db:
    print(app.main.OWNER, db.search("c", "the night bus leaves at one").hits[0].score)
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
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", requirement)

    run(command, "index", "c", "notes.csv")
    found = json.loads(run(command, "search", "c", "the night bus leaves at one", "--json"))
    assert found["hits"] == [{"id": "007", "score": 0.6}], found
    assert run(python, "index.py") == "user 0.6\n"

    # Now the user's app is a regular package, and first on the path even for our command.
    (folder / "project" / "app" / "__init__.py").touch()
    assert run(python, "index.py") == "user 0.6\n"
    (folder / "project" / "index.py").unlink()
    environment["PYTHONPATH"] = "."
    assert run(python, "-c", CLIENT_PY, command) == "example\n"
    print(f"{run(command, '--version').strip()} works, installed from {source}.")


if __name__ == "__main__":
    (source,) = sys.argv[1:] or ["wheel"]
    if source not in ("wheel", "git"):
        sys.exit("FROM is wheel or git")
    with tempfile.TemporaryDirectory() as scratch:
        check(source, Path(scratch))
