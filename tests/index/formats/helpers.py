import io

import msgspec
import pytest

from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import Reader
from nearsift.index.model.errors import InvalidRequestError, summary


def read(data, format=None, **options):
    """Each record as a dict, or as the message about it."""
    reader = Reader(
        io.BytesIO(data.encode() if isinstance(data, str) else data), Options(format, **options)
    )
    return [
        summary(reader.detail(line, position, record.message))
        if isinstance(record, Exception)
        else msgspec.to_builtins(record)
        for position, (line, record) in enumerate(reader)
    ]


def unnamed(records):
    return [{key: each[key] for key in each if key != "id"} for each in records]


def refusal(data, format=None, **options):
    with pytest.raises(InvalidRequestError) as caught:
        read(data, format, **options)
    return caught.value.message
