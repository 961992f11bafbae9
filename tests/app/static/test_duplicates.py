"""Groups of duplicates on the page, and their download."""

import codecs
import csv
import io

from playwright.sync_api import expect

import nearsift
from tests.app.static.steps import BUS, MARKUP, fits_a_phone, press, store


def find(page, url):
    page.goto(f"{url}/#c/duplicates")
    press(page, "Find duplicates")


def download(page, delimiter=","):
    with page.expect_download() as started:
        press(page, "Download CSV")
    assert started.value.suggested_filename == "c-duplicates.csv"
    data = started.value.path().read_bytes()
    assert data.startswith(codecs.BOM_UTF8)
    text = io.StringIO(data.decode("utf-8-sig"), newline="")
    header, *rows = csv.reader(text, delimiter=delimiter, strict=True)
    assert header == ["group", "role", "id", "match", "score", "text"]
    return rows


def test_groups_show_their_texts_as_text(page, url):
    store(url, a=BUS, b=f"{BUS} now", c=BUS, d=MARKUP, e=MARKUP, f=["oak", 4], g=["oak", 4])
    find(page, url)
    texts = [BUS, f"{BUS} now", BUS, MARKUP, MARKUP, "oak 4", "oak 4"]
    expect(page.locator(".group .text")).to_have_count(len(texts))
    assert sorted(page.locator(".group .text").all_text_contents()) == sorted(texts)
    assert page.locator("main img, main b").count() == 0
    assert fits_a_phone(page)
    with nearsift.Client(url) as db:
        db.delete("c", ["c"])
    page.locator(".group > summary").first.click()
    expect(page.locator(".group .excerpt")).to_have_text([f"{BUS} now", "(deleted)"])
    assert ["1", "duplicate", "c", "a", "1", ""] in download(page)
    expect(page.get_by_text("Deleted since the search, and so without a text: 1.")).to_be_visible()


def test_the_download_has_every_group_and_takes_few_requests(page, url):
    texts = {f"{side}{n}": f"text number {n}" for n in range(2500) for side in "ab"}
    store(url, **texts)
    requests = []
    page.on("request", lambda each: "/collections/" in each.url and requests.append(each.url))
    find(page, url)
    expect(page.locator(".group")).to_have_count(25)
    press(page, "Show more")
    expect(page.locator(".group")).to_have_count(50)
    rows = download(page)
    assert {row[2]: row[5] for row in rows} == texts
    assert len({(row[0], row[5]) for row in rows}) == len({row[0] for row in rows}) == 2500
    assert len(requests) < 10


def test_a_spreadsheet_keeps_ids_and_texts_as_text(page, url):
    changed = ["=1+1", "+1", "-a", "@SUM(A1)", " =a", "007", "1e5", "3/4", "MAR1", "123456789012"]
    kept = ["7", "a-1", 'say "hi", then; go', "日本語 🚌"]
    lines = 'one\r\ntwo,"\n=three'
    long = "word " * 7000
    contents = {each: each for each in changed + kept} | {"lines": lines, "long": long}
    store(url, **contents, **{f"copy {n}": text for n, text in enumerate(contents.values())})
    find(page, url)
    assert {row[2]: row[5] for row in download(page) if not row[2].startswith("copy")} == {
        **{f"'{each}": f"'{each}" for each in changed},
        **{each: each for each in kept},
        "lines": lines,
        "long": long[:32_000] + "…",
    }
    expect(page.get_by_text("Texts cut to fit a spreadsheet's cell: 2.")).to_be_visible()


def test_a_decimal_comma_brings_semicolons(browser, url):
    store(url, a=BUS, b=f"{BUS} now")
    with browser.new_page(locale="de-DE") as page:
        find(page, url)
        assert download(page, delimiter=";") == [
            ["1", "keep", "a", "", "", BUS],
            ["1", "duplicate", "b", "a", "0,9", f"{BUS} now"],
        ]
