"""Who may do what. It is decided from the request line and headers, before the body is read."""

import hashlib
import hmac
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from starlette.types import ASGIApp, Receive, Scope, Send

from nearsift.app.http import errors, pages
from nearsift.app.middleware.browsers import BrowserRules
from nearsift.index.model.errors import AccessError, ForbiddenError

PROBES = ("/healthz", "/readyz")
#: Paths that need no key, because they hold no user's data.
OPEN = frozenset({*PROBES, "/openapi.json", *pages.FILES})

_READ_METHODS = ("GET", "HEAD")
#: The posts that change nothing. Any other route needs the full key until it is named here. A
#: preview is not named, because it serves only to add a file.
_READ_ONLY_POSTS = re.compile(
    r"/collections/[^/]+/(search|search/batch|audit|duplicates/(pairs|groups))"
    r"|/page/collections/[^/]+/texts"
)


@dataclass(frozen=True)
class Access:
    api_key: str | None = field(default=None, repr=False)
    read_key: str | None = field(default=None, repr=False)
    #: Web pages from these origins may call the API.
    cors_origins: Sequence[str] = ()
    #: Browsers may reach a server without a key by these names.
    allowed_hosts: Sequence[str] = ()

    @property
    def has_key(self) -> bool:
        return bool(self.api_key or self.read_key)


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._browsers = BrowserRules(access.cors_origins, access.allowed_hosts)
        self._keys = [
            _sha256(key.encode()) if key else b"" for key in (access.api_key, access.read_key)
        ]
        self._check = self._check_key if access.has_key else self._check_browser

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if scope["type"] == "http":
                self._check(scope, dict(reversed(scope["headers"])))
        except AccessError as error:
            await errors.reply_to(error)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check_key(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        method = scope["method"]
        path = scope["path"]
        if method in _READ_METHODS and path in OPEN:
            return
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise AccessError("this server needs a key, sent as Authorization: Bearer KEY")
        # Hashes all have one length, and both are always compared, so timing reveals nothing.
        given = _sha256(key.strip())
        is_full, is_read = (hmac.compare_digest(given, each) for each in self._keys)
        if is_full:
            return
        if not is_read:
            raise AccessError("the key is not this server's")
        # Downloading a snapshot needs the full key: it may hold documents that were since deleted.
        reads = method in _READ_METHODS and not path.startswith("/snapshots/")
        if not (reads or (method == "POST" and _READ_ONLY_POSTS.fullmatch(path))):
            raise ForbiddenError("this is the read key, and the request needs the full one")

    def _check_browser(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        if scope["path"] not in PROBES:
            self._browsers.check(headers, is_read=scope["method"] in _READ_METHODS)


def _sha256(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
