"""A small collection to try a new server on."""

import json
from importlib import resources

from app.upload import Upload
from index.store import Store

NAME = "example"

_QUERY = (
    "The night bus to the harbour leaves from the north side of the station every twenty minutes "
    "until four in the morning. Tickets are not sold on board, so buy one from the machine by the "
    "clock before you join the queue."
)


def load(store: Store) -> None:
    store.upsert(NAME, Upload(resources.files("app").joinpath("example.jsonl").read_bytes()))


def curl_line(url: str) -> str:
    return f"curl {url}/collections/{NAME}/search -d '{json.dumps({'text': _QUERY})}'"
