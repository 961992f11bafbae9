"""What may name a collection or serve as a key, and the name of the database file."""

import re

from nearsift.index.model.errors import InvalidRequestError, quote

#: The file that makes a folder a data directory.
DATABASE_FILE = "nearsift.db"
#: Starts the name of a folder of work files, among the mapped files. A start removes any.
WORK_PREFIX = "work-"
#: An API key: printable ASCII without spaces, so that it fits in a header.
KEY_FORM = re.compile("[!-~]+")

_NAME = re.compile("[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}")


def check_name(name: str) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InvalidRequestError(
            f"{quote(str(name))} cannot name a collection: use 1 to 128 ASCII letters, digits, "
            "'_', '-' and '.', starting with a letter, digit or '_'"
        )
