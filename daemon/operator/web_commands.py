"""Commands from the live page. There are none without a token, and none from another site's page."""

import hmac
import json
from collections.abc import Mapping
from typing import NamedTuple

from ...core.errors import InputError
from .protocol import LONGEST_REQUEST


class HttpAnswer(NamedTuple):
    status: str
    kind: str
    body: bytes


def as_json(status: str, **reply: object) -> HttpAnswer:
    return HttpAnswer(status, "application/json", json.dumps(reply).encode())


def refusal(token: str, headers: Mapping[str, str]) -> HttpAnswer | None:
    """Why a POST may not give a command. The token travels in a header, which no log, link or form holds."""
    if not token:
        return as_json("405 Method Not Allowed", ok=False, error="this page is read-only: web.token is not set")
    own = f"http://{headers.get('host', '')}".lower()
    if headers.get("origin", own).lower() != own:
        return as_json("403 Forbidden", ok=False, error="commands are taken only from this daemon's own page")
    if not hmac.compare_digest(headers.get("authorization", "").encode("latin-1"), f"Bearer {token}".encode()):
        return as_json("401 Unauthorized", ok=False, error="the token is wrong")
    return None


def body_length(headers: Mapping[str, str]) -> int:
    length = headers.get("content-length", "")
    if not (length.isdecimal() and len(length) < 9 and int(length) <= LONGEST_REQUEST):
        raise InputError(f"a request needs a Content-Length of at most {LONGEST_REQUEST} bytes")
    return int(length)
