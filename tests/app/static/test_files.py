"""Choosing files on the page: the preview, the choice of columns, and what is then stored."""

import io
import json
import re

import pytest
import xlsxwriter
from playwright.sync_api import expect

import nearsift
from tests.app.static.steps import BUS, MARKUP, choose, fits_a_phone, press, store

URL_SYNTAX = re.compile(r"\?\w+=|curl")


@pytest.fixture
def page(page, url):
    store(url)
    page.goto(f"{url}/#c/add")
    expect(page.get_by_text("Drop files here")).to_be_visible()
    return page


def stored(url):
    with nearsift.Client(url) as db:
        return {each["id"]: each["text"] for each in db.export("c")}


def add(page, count):
    press(page, "Add to c")
    expect(page.locator("#count")).to_have_text(re.compile(f"^{count:,} document"))


def text_column(within, name):
    return within.get_by_role("group", name="Text columns").get_by_label(name, exact=True)


def test_a_dropped_table_is_previewed_and_stored_by_the_chosen_columns(page, url):
    dropped = page.evaluate_handle(
        """text => {
            const dropped = new DataTransfer();
            dropped.items.add(new File([text], "a.txt"));
            return dropped;
        }""",
        f"sku\tcode\t<b>Title, short\tbody\n007\tx\tBus\t{BUS}\n8\ty\tTag\t{MARKUP}",
    )
    page.dispatch_event("body", "drop", {"dataTransfer": dropped})
    expect(page.locator("td")).to_have_text(["007", "x", "Bus", BUS, "8", "y", "Tag", MARKUP])
    expect(page.get_by_label("Id column")).to_have_value("sku")
    expect(page.locator(".stored .text")).to_have_text(BUS)
    assert (stored(url), page.locator("main img, main b").count()) == ({}, 0)
    assert fits_a_phone(page)

    text_column(page, "body").uncheck()
    expect(page.get_by_role("button", name="Add to c")).to_be_disabled()
    text_column(page, "body").check()
    text_column(page, "<b>Title, short").check()
    page.get_by_label("Id column").select_option("code")
    expect(page.locator(".stored bdi")).to_have_text(["x", f"Bus {BUS}"])
    add(page, 2)
    assert stored(url) == {"x": f"Bus\n{BUS}", "y": f"Tag\n{MARKUP}"}


def test_nested_records_offer_paths(page, url):
    record = {"ticket": {"key": 41, "body": BUS}, "replies": [{"text": "Yes"}, {"text": "No"}]}
    choose(page, {"a.jsonl": json.dumps(record)})
    expect(text_column(page, "ticket.body")).to_be_checked()
    text_column(page, "replies[].text").check()
    page.get_by_label("Id column").select_option("ticket.key")
    add(page, 1)
    assert stored(url) == {"41": f"{BUS}\nYes\nNo"}


def test_several_files_are_added_at_once_and_a_bad_one_waits(page, url):
    choose(
        page,
        {
            "a.csv": "id,name,note\na,Ann,a longer note",
            "b.csv": "id,name,note\nb,Bob,another long note",
            "lines.txt": "First line.\nSecond line.",
            "note.md": "# One\n\nwhole text",
            "report.pdf": b"%PDF-1.7\n",
            "unwanted.txt": "Not this.",
        },
    )
    expect(page.get_by_text("5 files ready to add.")).to_be_visible()
    expect(page.get_by_role("form", name="report.pdf")).to_contain_text("The file is a PDF")
    lines = page.get_by_role("form", name="lines.txt")
    expect(lines.locator("td")).to_have_text(["First line.", "Second line."])
    expect(lines.get_by_label("Id column")).to_be_hidden()
    press(page.get_by_role("form", name="unwanted.txt"), "Remove")
    first = page.get_by_role("form", name="a.csv")
    text_column(first, "name").check()
    text_column(first, "note").uncheck()
    press(first, "Use these columns for the other files")
    press(page, "Add all")
    expect(page.locator("#count")).to_have_text("5 documents")
    texts = {"Ann", "Bob", "First line.", "Second line.", "# One\n\nwhole text"}
    assert set(stored(url).values()) == texts


def test_advice_names_the_pages_controls(page, url):
    choose(page, {"a.json": "Plain words", "b.csv": 'id,text\n1,"Half a quote\n2,b'})
    first = page.get_by_role("form", name="a.json")
    second = page.get_by_role("form", name="b.csv")
    expect(first).to_contain_text("“Format: CSV”")
    expect(second).to_contain_text("“Quotes: Part of the text”")
    assert not URL_SYNTAX.search(page.locator("#add").inner_text())
    first.get_by_label("Format").select_option("A text a line")
    second.get_by_label("Quotes").select_option("Part of the text")
    press(page, "Add all")
    expect(page.locator("#count")).to_have_text("3 documents")
    assert set(stored(url).values()) == {"Plain words", '"Half a quote', "b"}


def test_a_refused_file_can_be_sent_again_without_its_bad_records(page, url):
    choose(page, {"a.csv": "id,text\n1,good\n2,one,too many"})
    expect(page.locator(".notes")).to_contain_text("Line 3: the row has 3 cells")
    press(page, "Add to c")
    expect(page.get_by_text("Nothing was added.")).to_be_visible()
    page.get_by_label("Skip bad records").check()
    add(page, 1)
    expect(page.get_by_text("Skipped 1 bad record.")).to_be_visible()


def test_a_code_page_is_named_and_can_be_changed(page, url):
    text = "Le café près de la gare est fermé, déjà à midi"
    choose(page, {"a.csv": f'id,text\n1,"{text}"'.encode("cp1252")})
    expect(page.locator(".notes")).to_contain_text("1252")
    expect(page.locator(".stored .text")).to_have_text(text)
    assert not URL_SYNTAX.search(page.locator("#add").inner_text())
    page.get_by_text("How the file is read").click()
    page.get_by_label("Encoding").fill("cp1251")
    page.keyboard.press("Enter")
    as_cyrillic = text.encode("cp1252").decode("cp1251")
    expect(page.locator(".stored .text")).to_have_text(as_cyrillic)
    add(page, 1)
    assert stored(url) == {"1": as_cyrillic}


def test_a_sheet_can_be_chosen(page, url):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        for name, column in (("Old", "text"), ("New & better", "body")):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["id", column])
            sheet.write_row(1, 0, ["007", f"From {name}"])
    choose(page, {"a.xlsx": data.getvalue()})
    expect(page.locator("td")).to_have_text(["007", "From Old"])
    page.get_by_label("Sheet").select_option("New & better")
    expect(text_column(page, "body")).to_be_checked()
    add(page, 1)
    assert stored(url) == {"007": "From New & better"}


def test_only_the_start_of_a_large_file_is_sent_for_its_preview(page, tmp_path):
    file = tmp_path / "large.csv"
    file.write_text("id,body\n" + "".join(f'{n},"{"long " * 1000}"\n' for n in range(1000)))
    page.evaluate(
        """() => {
            const send = XMLHttpRequest.prototype.send;
            window.sizes = [];
            XMLHttpRequest.prototype.send = function (body) {
                sizes.push(body.size);
                send.call(this, body);
            };
        }"""
    )
    page.locator("[type=file]").set_input_files(file)
    add(page, 1000)
    assert page.evaluate("sizes") == [4 * 2**20, file.stat().st_size]


def test_a_file_that_replaces_documents_says_so(page, url):
    choose(page, {"a.csv": "id,text\n1,one\n2,two", "b.csv": "id,text\n2,second\n3,third"})
    expect(page.get_by_text("2 files ready to add.")).to_be_visible()
    press(page, "Add all")
    expect(page.get_by_role("form", name="b.csv")).to_contain_text("with the same id: 1.")
    expect(page.get_by_role("form", name="a.csv")).not_to_contain_text("with the same id")
