"""Times as an operator types them."""

import contextlib
import re
from datetime import datetime, time, timedelta

from ..core.errors import InputError

UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
TIME_HELP = "A time ago (90m, 8h, 2d), the latest 22:00, a local 2031-05-04T22:00, or Unix seconds."


def unix_time(text: str, now: float, after: float | None = None) -> float:
    """A time of day is the latest one up to `now`, or the first one from `after`."""
    with contextlib.suppress(ValueError, OverflowError, OSError):
        if ago := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhd])", text):
            return now - float(ago[1]) * UNITS[ago[2]]
        if re.fullmatch(r"\d{9,11}(\.\d+)?", text):
            return float(text)
        if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text):
            hour, minute, second = map(int, f"{text}:0".split(":")[:3])
            now = now if after is None else after + UNITS["d"]
            today = datetime.combine(datetime.fromtimestamp(now), time(hour, minute, second))
            return (today if today.timestamp() <= now else today - timedelta(days=1)).timestamp()
        return datetime.fromisoformat(text).timestamp()
    raise InputError(f"{text[:40]!r} is not a time. Give one of these: {TIME_HELP[0].lower()}{TIME_HELP[1:]}")
