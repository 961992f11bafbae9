"""A small collection to try a new server on."""

import json
from pathlib import Path

from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import Reader
from nearsift.index.storage.backend import Backend

NAME = "example"

_QUERY = (
    "The night bus to the harbour leaves from the north side of the station every twenty minutes "
    "until four in the morning. Tickets are not sold on board, so buy one from the machine by the "
    "clock before you join the queue."
)


def load(store: Backend) -> None:
    with Path(__file__).with_suffix(".jsonl").open("rb") as file:
        store.upsert(NAME, (record for _, record in Reader(file, Options("json"))))


def curl_line(url: str) -> str:
    return f"curl {url}/collections/{NAME}/search -d '{json.dumps({'text': _QUERY})}'"
