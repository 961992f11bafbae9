"""How a client reaches its server: through which proxy, and trusting which certificates.

httpx2 can read these from the environment itself. But it then prepares every proxy and the
certificates whether it needs them or not, and sends even a request for localhost to the proxy.
"""

import ipaddress
import os
import socket
import ssl
import urllib.request
from contextlib import suppress

import httpx2

from nearsift.index.model.errors import UnreachableError

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

_CERTIFICATE_VARIABLES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "SSLKEYLOGFILE")


def transport_for(url: httpx2.URL) -> httpx2.HTTPTransport:
    proxy = _proxy_for(url)
    # Plain HTTP never uses this context, which trusts nobody and takes no time to make.
    context = _trusting() if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    return httpx2.HTTPTransport(verify=context, proxy=proxy)


def _trusting() -> ssl.SSLContext:
    try:
        return httpx2.create_ssl_context()
    except OSError as error:
        named = [f"{name}={os.environ[name]}" for name in _CERTIFICATE_VARIABLES if os.getenv(name)]
        raise UnreachableError(
            f"cannot set up TLS with {', '.join(named) or 'the default certificates'}: "
            f"{error.strerror}"
        ) from None


def _proxy_for(url: httpx2.URL) -> httpx2.Proxy | None:
    proxies = urllib.request.getproxies()
    kind = url.scheme if url.scheme in proxies else "all"
    if kind not in proxies or _is_this_machine(url.host):
        return None
    if any(_exempts(entry.strip(), url) for entry in proxies.get("no", "").split(",")):
        return None
    scheme, _, place = proxies[kind].rpartition("://")
    # Desktops write socks:// for SOCKS 5.
    scheme = {"": "http", "socks": "socks5"}.get(scheme, scheme)
    try:
        context = _trusting() if scheme == "https" else None
        return httpx2.Proxy(f"{scheme}://{place}", ssl_context=context)
    except (httpx2.InvalidURL, ValueError):
        # The value is left out, since it may hold a password.
        raise UnreachableError(
            f"{kind.upper()}_PROXY is not the URL of an HTTP or SOCKS 5 proxy: "
            f"correct it, or add {url.host} to NO_PROXY"
        ) from None


def _is_this_machine(host: str) -> bool:
    if address := _as_address(host):
        return address.is_loopback or address.is_unspecified
    return f".{host}".removesuffix(".").endswith(".localhost")


def _exempts(entry: str, url: httpx2.URL) -> bool:
    """Say whether an entry of NO_PROXY covers the URL: a domain, an address, a network or *."""
    if entry == "*":
        return True
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.strip("[]"), strict=False)
        address = _as_address(url.host)
        return address is not None and address in network
    scheme, _, place = entry.rpartition("://")
    if scheme not in ("", "all", url.scheme):
        return False
    no_proxy = {"no": place.lstrip("*").rstrip("/")}
    return bool(urllib.request.proxy_bypass_environment(url.netloc.decode(), no_proxy))  # type: ignore[attr-defined]


def _as_address(host: str) -> Address | None:
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        return getattr(address, "ipv4_mapped", None) or address
    with suppress(OSError, UnicodeError):
        return ipaddress.ip_address(socket.inet_aton(host))  # A short form, such as 127.1.
    return None
