"""Keeping strangers' web pages away from a server that has no key.

A page has two ways to reach a server on its visitor's machine:

- It can post to localhost, though it cannot read the reply. The Origin header then names the page.
- Its owner can point the page's own domain at 127.0.0.1, which is called DNS rebinding. The page
  can then read replies too. Only the Host header shows this, by naming that domain.

A proxy may also pass on a Host that we do not know. So only browsers are refused for it.
"""

import ipaddress
import re
from collections.abc import Mapping, Sequence
from urllib.parse import urlsplit

from nearsift.index.model.errors import ForbiddenError, quote

Headers = Mapping[bytes, bytes]

#: PowerShell and many robots also call themselves Mozilla.
_BROWSER_AGENT = re.compile(rb"Mozilla/(?!.*(PowerShell|\(compatible;))")
_ENDS_IN_PORT = re.compile(rb":\d+$")


class BrowserRules:
    def __init__(self, origins: Sequence[str], hosts: Sequence[str]) -> None:
        """Pages from `origins` may call the server, and `hosts` are its names. Both take *."""
        self._origins = origins
        self._hosts = hosts
        self._origin_hosts = {_host_name(origin) for origin in origins}

    def check(self, headers: Headers, is_read: bool) -> None:
        if not _is_browser(headers) or "*" in self._origins:
            return
        origin = headers.get(b"origin", b"").decode("latin-1")
        if origin in self._origins:
            return
        host = headers.get(b"host", b"").decode("latin-1")
        name = _host_name(f"//{host}")
        if not self._is_ours(name):
            raise ForbiddenError(
                f"a browser may not reach a server without a key as {quote(name or host)}: "
                "set a key, or allow the name with --allow-host"
            )
        if not is_read and b"origin" in headers and not self._is_own_page(origin, host):
            raise ForbiddenError(
                f"a page from {quote(origin)} may not post to a server without a key: "
                "set a key, or allow the page with --cors-origin"
            )

    def _is_ours(self, name: str) -> bool:
        if not name:
            return False
        name_is_allowed = name.removesuffix(".") in self._hosts or "*" in self._hosts
        return name_is_allowed or name in self._origin_hosts or _cannot_be_rebound(name)

    def _is_own_page(self, origin: str, host: str) -> bool:
        """A proxy may have rewritten Host, so a page under one of our names counts too."""
        name = _host_name(origin)
        if name in self._hosts:
            return True
        is_same_site = origin.partition("://")[2] == host
        return is_same_site and ("*" in self._hosts or _cannot_be_rebound(name))


def _is_browser(headers: Headers) -> bool:
    """Over plain HTTP, a browser marks a page's GET with neither Origin nor Sec-Fetch-Site."""
    if b"origin" in headers or b"sec-fetch-site" in headers:
        return True
    if _BROWSER_AGENT.match(headers.get(b"user-agent", b"")):
        return True
    # Firefox lets a page replace User-Agent, but not remove Accept-Language. Few programs send
    # that. Node does, with Sec-Fetch-Mode, which no page can add. Behind a proxy on a standard
    # port, the others are let through as well.
    return (
        b"accept-language" in headers
        and b"sec-fetch-mode" not in headers
        and _ENDS_IN_PORT.search(headers.get(b"host", b"")) is not None
    )


def _cannot_be_rebound(name: str) -> bool:
    """Nobody can register an IP address, a name without a dot, or one under localhost."""
    if "." not in name or f".{name}".removesuffix(".").endswith(".localhost"):
        return True
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""
