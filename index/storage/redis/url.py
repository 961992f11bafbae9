"""The URL of a Redis store.

redis-py's parser checks little. It takes a path that is not a number for database 0, and it passes
any option on to the connection. So each part is checked here before redis-py converts it.

No message shows a value from the URL, since a password with a stray delimiter can end up anywhere.
"""

import importlib.util
import logging
import re
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import SplitResult, parse_qsl, unquote, urlencode, urlsplit

from redis.connection import FALSE_STRINGS, parse_url

from nearsift.index.model.errors import InvalidRequestError, quote

logger = logging.getLogger("nearsift")

Address = tuple[str, int]

_ESCAPING = "In a user name or password, percent-encode every character but letters and digits"
_TRUE_STRINGS = ("1", "T", "TRUE", "Y", "YES", "ON")


class RedisUrl(NamedTuple):
    address: Address
    is_tls: bool
    #: Keyword arguments for a connection of redis-py.
    options: dict[str, Any]


class _Rule(NamedTuple):
    #: The words that complete "it should be".
    expected: str
    #: This may also refuse a value by raising TypeError, ValueError or OSError.
    accepts: Callable[[str], object]


def _is_host(value: str) -> bool:
    # The socket module encodes a host in this way, and raises UnicodeError if it cannot.
    return bool(value.encode("idna")) and not re.search(r"[\s,\0]", value)


def _are_verify_flags(value: str) -> bool:
    names = value.replace("[", "").replace("]", "").split(",")
    return all(name.strip() in ssl.VerifyFlags.__members__ for name in names)


def _tls_accepts(change: Callable[[ssl.SSLContext, str], None]) -> Callable[[str], bool]:
    """Return a test of a value that tries it on a TLS context."""

    def accepts(value: str) -> bool:
        change(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), value)
        return True

    return accepts


def _needing(*packages: str) -> _Rule:
    """Return the rule for a switch that can be turned on only if these packages are installed."""

    def accepts(value: str) -> bool:
        if value.upper() in _TRUE_STRINGS:
            return all(map(importlib.util.find_spec, packages))
        return value.upper() in FALSE_STRINGS

    return _Rule(f"false, or true if Python can import {' and '.join(packages)}", accepts)


_TEXT = _Rule("text", bool)
_BOOLEAN = _Rule("true or false", lambda value: value.upper() in _TRUE_STRINGS + FALSE_STRINGS)
_SECONDS = _Rule("a number of seconds above 0", lambda value: 0 < float(value) < 1e9)
_FILE = _Rule("the path of a file", lambda value: Path(value).is_file())
_VERIFY_FLAGS = _Rule("names from ssl.VerifyFlags, with commas between", _are_verify_flags)

_OPTIONS = {
    "host": _Rule("one host name or IP address", _is_host),
    "port": _Rule("a number from 1 to 65535", lambda value: 0 < int(value) < 2**16),
    "db": _Rule("a whole number, 0 or more", lambda value: int(value) >= 0),
    "username": _TEXT,
    "password": _TEXT,
    "client_name": _Rule("ASCII without spaces", lambda value: re.fullmatch("[!-~]+", value)),
    "lib_name": _TEXT,
    "lib_version": _TEXT,
    "socket_timeout": _SECONDS,
    "socket_connect_timeout": _SECONDS,
    "socket_keepalive": _BOOLEAN,
    "socket_read_size": _Rule("from 1 to 2^30 bytes", lambda value: 0 < int(value) <= 2**30),
    "health_check_interval": _Rule("whole seconds, 0 or more", lambda value: 0 <= int(value) < 1e9),
    "decode_responses": _Rule(
        "false, because nearsift stores binary values",
        lambda value: value.upper() in FALSE_STRINGS,
    ),
    "encoding": _Rule(
        "utf-8, which is how nearsift stores ids",
        lambda value: re.fullmatch("utf[-_]?8", value, re.IGNORECASE),
    ),
    "ssl_cert_reqs": _Rule(
        "required, optional or none", lambda value: value in ("required", "optional", "none")
    ),
    "ssl_check_hostname": _BOOLEAN,
    "ssl_ca_certs": _Rule(
        "the path of a readable file of PEM certificates",
        _tls_accepts(lambda context, value: context.load_verify_locations(cafile=value)),
    ),
    "ssl_ca_data": _Rule(
        "PEM certificates",
        _tls_accepts(lambda context, value: context.load_verify_locations(cadata=value)),
    ),
    "ssl_ca_path": _Rule("the path of a folder", lambda value: Path(value).is_dir()),
    "ssl_certfile": _FILE,
    "ssl_keyfile": _FILE,
    "ssl_password": _TEXT,
    "ssl_ciphers": _Rule("an OpenSSL cipher list", _tls_accepts(ssl.SSLContext.set_ciphers)),
    "ssl_min_version": _Rule(
        "771 for TLS 1.2, or 772 for TLS 1.3", lambda value: ssl.TLSVersion(int(value))
    ),
    "ssl_include_verify_flags": _VERIFY_FLAGS,
    "ssl_exclude_verify_flags": _VERIFY_FLAGS,
    "ssl_validate_ocsp": _needing("cryptography", "requests"),
    "ssl_validate_ocsp_stapled": _needing("OpenSSL", "requests"),
}

#: Options of redis-py for things that nearsift decides itself. They cannot change a result, so a
#: URL that is shared with other programs may have them.
_IGNORED = (
    "encoding_errors",
    "legacy_responses",
    "max_connections",
    "protocol",
    "retry",
    "retry_on_error",
    "retry_on_timeout",
)

#: Advice for options that other Redis clients have.
_INSTEAD = {
    "ssl": "For TLS, start the URL with rediss://",
    "tls": "For TLS, start the URL with rediss://",
    "timeout": "Use socket_timeout or socket_connect_timeout",
    "database": "Give the database as the path, such as /3",
}


def parse(url: str) -> RedisUrl:
    """Raise InvalidRequestError unless the URL can be followed in full."""
    parts = _split(url)
    is_tls = parts.scheme == "rediss"
    given: dict[str, str] = {}
    for name, value in _before_query(parts) + _in_query(parts):
        _check(name, value, is_tls)
        if name in ("db", "port"):
            value = str(int(value))
        if given.setdefault(name, value) != value:
            raise _refusal(f"gives two different values for {name}")
    _check_client_certificate(given)

    # redis-py takes even decode_responses=false for true, since it does not parse that option.
    given.pop("decode_responses", None)
    options = parse_url(f"redis://?{urlencode(given)}")  # type: ignore[no-untyped-call]
    host = options.pop("host", "localhost")
    port = int(options.pop("port", 6379))
    return RedisUrl((host, port), is_tls, options)


def _split(url: str) -> SplitResult:
    if url.lower().startswith("unix:"):
        raise _refusal("names a Unix socket, which is not supported. Use redis://host:6379")
    if not url.lower().startswith(("redis://", "rediss://")):
        raise _refusal("should start with redis:// or rediss://, as in redis://localhost:6379")
    if "#" in url:
        raise _refusal(f"has a #, and what follows it would be dropped. {_ESCAPING}")
    try:
        unquote(url, errors="strict").encode()
    except UnicodeError:
        raise _refusal("has bytes that are not UTF-8. Write a percent sign as %25") from None
    try:
        parts = urlsplit(url)
    except ValueError:
        raise _refusal(f"has a host that cannot be read. {_ESCAPING}") from None
    if "@" in parts.path:
        raise _refusal(f"has a / before its @. {_ESCAPING}")
    return parts


def _before_query(parts: SplitResult) -> list[tuple[str, str]]:
    """Return the user, password, host, port and database, as the options that mean the same."""
    try:
        port = parts.port
    except ValueError:
        raise _refusal(f"should have one port, a number from 1 to 65535. {_ESCAPING}") from None
    database = unquote(parts.path).strip("/")
    if not re.fullmatch("[0-9]*", database):
        raise _refusal("has a path that is not a database number, such as /3")
    found = {
        "username": unquote(parts.username or ""),
        "password": unquote(parts.password or ""),
        "host": unquote(parts.hostname or ""),
        "port": "" if port is None else str(port),
        "db": database,
    }
    return [(name, value) for name, value in found.items() if value]


def _in_query(parts: SplitResult) -> list[tuple[str, str]]:
    """Return the options to follow. As in redis-py, one with an empty value counts as left out."""
    may_hold_password = "@" in parts.query or "password" in unquote(parts.query).lower()
    found = []
    for position, (name, value) in enumerate(parse_qsl(parts.query, keep_blank_values=True), 1):
        if name in _IGNORED:
            logger.warning("The Redis URL's option %s is ignored: nearsift sets it itself.", name)
        elif name in _INSTEAD:
            raise _refusal(f"has the unknown option {name}. {_INSTEAD[name]}")
        elif name not in _OPTIONS and may_hold_password:
            raise _refusal(f"has an unknown option, number {position} after the ?. {_ESCAPING}")
        elif name not in _OPTIONS:
            raise _refusal(f"has the unknown option {quote(name)}")
        elif value:
            found.append((name, value))
    return found


def _check(name: str, value: str, is_tls: bool) -> None:
    if name.startswith("ssl_") and not is_tls:
        raise _refusal(f"has {name}, which is for TLS. Start the URL with rediss://")
    rule = _OPTIONS[name]
    try:
        is_valid = rule.accepts(value)
    except (TypeError, ValueError, OSError):
        is_valid = False
    if not is_valid:
        raise _refusal(f"has a bad {name}: it should be {rule.expected}")


def _check_client_certificate(given: dict[str, str]) -> None:
    if "ssl_certfile" not in given:
        if "ssl_keyfile" in given:
            raise _refusal("has ssl_keyfile without ssl_certfile")
        return
    # With no password at all, OpenSSL would ask for one on the terminal.
    password = given.get("ssl_password", "")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_cert_chain(given["ssl_certfile"], given.get("ssl_keyfile"), password)
    except (ValueError, OSError) as error:
        raise _refusal(
            "has a client certificate that cannot be loaded. "
            f"Check ssl_certfile, ssl_keyfile and ssl_password: {error}"
        ) from None


def _refusal(fault: str) -> InvalidRequestError:
    return InvalidRequestError(f"the Redis URL {fault}")
