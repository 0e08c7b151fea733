"""Who may read the page, and who may give commands: none without the token, and none from another site's page."""

import contextlib
import hmac
import socket
from collections.abc import Mapping
from ipaddress import ip_address
from urllib.parse import urlsplit

from ..settings import WebSettings
from .exchange import HttpAnswer, as_json, as_text


def host_refusal(settings: WebSettings, headers: Mapping[str, str]) -> HttpAnswer | None:
    """Another site could point a name of its own at this machine and so read the page. An address is nobody's name."""
    name, machine = _name_in(headers.get("host", "")), socket.gethostname().lower()
    with contextlib.suppress(ValueError):
        ip_address(name)
        return None
    if name in ("", "localhost", machine, f"{machine}.local", *map(_name_in, settings.hosts)):
        return None
    return as_text(403, "use the address that the daemon printed, or add this name to web.hosts")


def command_refusal(settings: WebSettings, headers: Mapping[str, str]) -> HttpAnswer | None:
    """Why a POST may not give a command. The token travels in a header, which no log, link or form holds."""
    if not settings.token:
        return as_json(405, ok=False, error="this page is read-only: web.token is not set")
    if not _is_own_page(settings, headers):
        return as_json(403, ok=False, error="commands are taken only from this daemon's own page")
    if not hmac.compare_digest(headers.get("authorization", "").encode("latin-1"), f"Bearer {settings.token}".encode()):
        return as_json(401, ok=False, error="the token is wrong")
    return None


def _is_own_page(settings: WebSettings, headers: Mapping[str, str]) -> bool:
    """A proxy changes the scheme, and perhaps the host. Only the browser itself can set `Sec-Fetch-Site`."""
    if "origin" not in headers or headers.get("sec-fetch-site") == "same-origin":
        return True
    hosts = headers.get("host", ""), *settings.hosts
    return headers["origin"].lower() in (f"{scheme}://{host.lower()}" for scheme in ("http", "https") for host in hosts)


def _name_in(host: str) -> str:
    """Without the port. One that cannot be read stays as it is, and so matches nothing."""
    with contextlib.suppress(ValueError):
        if "@" not in host and (parts := urlsplit(f"//{host}")).netloc == host:
            return (parts.hostname or host).removesuffix(".")
    return host
