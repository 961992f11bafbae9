"""What the tests of the page share."""

import nearsift

BUS = "The night bus leaves from the north side of the station"
MARKUP = '<img src=x onerror="document.title=1"> <b>bold</b> text & more'


def store(url, settings=None, **contents):
    with nearsift.Client(url) as db:
        db.create("c", **settings or {})
        db.add(
            "c",
            [
                {"id": name, "text" if isinstance(each, str) else "tokens": each}
                for name, each in contents.items()
            ],
        )


def press(page, name):
    page.get_by_role("button", name=name).click()


def choose(page, files):
    """Choose files, given as a dict from their names to their text or bytes."""
    page.locator("[type=file]").set_input_files(
        [
            {
                "name": name,
                "mimeType": "",
                "buffer": data.encode() if isinstance(data, str) else data,
            }
            for name, data in files.items()
        ]
    )


def fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth") <= 360
