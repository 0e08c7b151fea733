"""What a recording keeps of the status: each change of state, of the faults, or of why the robot waits."""

import re

from ...autonomy.status import Status
from .mcap_format import Json

DISTANCE = re.compile(r"[\d.]+ m")
"""A distance in a reason for waiting. It changes as the robot creeps, which is no new event."""


def status_entry(before: Status, status: Status) -> Json | None:
    """For `/events`, if there is anything new."""
    old, new = (
        (each.state, each.order, each.faults, DISTANCE.sub("", each.waiting_for or "")) for each in (before, status)
    )
    if old == new:
        return None
    return {
        "state": status.state.value,
        "faults": [f"{each.fault.label}: {each.detail}" for each in status.faults],
        "outcome": status.outcome or "",
        "waiting_for": status.waiting_for or "",
    }
