"""The examples of the README and the docs, run as a reader would: in order, in an empty folder."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: A block of code, and the block that shows its output, if one follows at once.
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```\n(?:\n```(text|json)\n(.*?)^```)?", re.M | re.S)
SETTING_UP = ("make ", "pip ", "docker ")


def examples(page):
    return [
        each for each in EXAMPLE.findall(page.read_text()) if not each[1].startswith(SETTING_UP)
    ]


def replies(text):
    """JSON values that follow each other, without timings or needless digits."""
    decoder = json.JSONDecoder(parse_float=lambda digits: round(float(digits), 4))
    found = []
    while text := text.strip():
        value, end = decoder.raw_decode(text)
        found.append({key: value[key] for key in value if key != "took_ms"})
        text = text[end:]
    return found


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_work_and_print_what_is_shown(page, url, tmp_path):
    environment = {key: value for key, value in os.environ.items() if "NEARSIFT_" not in key}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment["COLUMNS"] = "100"
    # A failed request must fail the test, though the manual's curl lines are kept short.
    shell = ["bash", "-eo", "pipefail", "-c"]
    preludes = {
        "sh": 'curl() { command curl -sS --fail-with-body "$@"; }\n',
        "python": "import nearsift\n",
    }
    for language, code, form, shown in examples(page):
        script = preludes[language] + code.replace("localhost:8000", url.removeprefix("http://"))
        command = [*shell, script] if language == "sh" else [sys.executable, "-c", script]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, code + done.stdout + done.stderr
        if form == "json":
            assert replies(done.stdout) == replies(shown)
        elif form == "text":
            assert done.stdout == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, _, anchor in (
        each.partition("#") for each in re.findall(r"\]\(([^)\s]+)\)", page.read_text())
    ):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
