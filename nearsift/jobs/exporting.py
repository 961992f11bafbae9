"""Writing a collection to a file that `index` takes back."""

from typing import Any

from nearsift._database import Database
from nearsift.index.formats import output
from nearsift.index.formats.fields import normalize_name
from nearsift.index.formats.writing import replacing

_OWN_FIELDS = {"id", "text", "tokens", "metadata"}


def export_to(db: Database, collection: str, path: str) -> list[str]:
    """Return remarks on what the file's format could not hold."""
    documents = db.export(collection)
    is_table = output.format_of(path) not in (None, "json")
    with replacing(path) as file:
        return output.write_rows(
            map(_as_row, documents) if is_table else documents, path, file, ["id"]
        )


def _as_row(document: dict[str, Any]) -> dict[str, Any]:
    """Give each key of the metadata a column, unless it would be read back as something else."""
    for name, value in document.pop("metadata", {}).items():
        if normalize_name(name) in _OWN_FIELDS:
            document.setdefault("metadata", {})[name] = value
        else:
            document[name] = value
    return document
