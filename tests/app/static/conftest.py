import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright


@pytest.fixture(scope="package")
def browser():
    if not (path := os.environ.get("NEARSIFT_TEST_BROWSER") or shutil.which("chromium")):
        pytest.skip("chromium is not installed, and NEARSIFT_TEST_BROWSER names no other")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--host-resolver-rules=MAP *.example 127.0.0.1"]
        )


@pytest.fixture
def page(browser):
    """No script may fail or break the content policy, and nothing may come from another host."""
    page = browser.new_page()
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on(
        "request",
        lambda each: (
            each.url.startswith(("http://127.0.0.1:", "data:", "blob:")) or faults.append(each.url)
        ),
    )
    yield page
    page.close()
    assert faults == []
