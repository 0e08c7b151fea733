"""The control socket's protocol: one JSON object on a line, each way. `sidestep.client` is its other end."""

import json
import math

from ...autonomy.requests import Reply, Request
from ...core.errors import InputError
from ...core.text import validated

LONGEST_REQUEST = 4096


def opened(line: bytes) -> tuple[Reply, object]:
    """What to echo in the reply, which is the `id` if there is one; and the rest of the request."""
    try:
        data = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError('a request is one line of JSON, such as {"command": "status"}') from error
    if not (isinstance(data, dict) and "id" in data):
        return {}, data
    label = data.pop("id")
    if not (isinstance(label, str | int | None) or (isinstance(label, float) and math.isfinite(label))):
        raise InputError('the "id" of a request is a string or a number')
    return {"id": label}, data


def parse_request(data: object) -> Request:
    return validated(Request, data, "request")


def flat_figures(status: Reply) -> dict[str, float]:
    return dict(status["figures"]) | {f"{stage}_p99_ms": times["p99_ms"] for stage, times in status["timing"].items()}
