"""What the daemon needs of a vehicle. docs/vehicles.md says how to add one."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..core.robot import Twist


class VehicleReport(NamedTuple):
    """Each problem is None, or its detail."""

    link: str | None = None
    refused: str | None = None
    fault: str | None = None
    emergency_stop: str | None = None
    overridden: str | None = None
    """A person has taken over with the remote."""
    velocity: Twist | None = None
    """From the wheels."""
    battery_v: float | None = None
    ready: bool = True
    """False while a command would have no effect, as when control has yet to be granted."""

    @property
    def problems(self) -> list[str]:
        return [
            problem
            for problem in (self.link, self.refused, self.fault, self.emergency_stop, self.overridden)
            if problem
        ]


class Vehicle(Protocol):
    on_traffic: Callable[[bytes], None] | None
    """Called with whatever is sent or received, for the recording."""

    async def run(self) -> None:
        """Keep the link up, reconnecting as needed, until cancelled. Never moves the vehicle."""

    def command(self, twist: Twist | None, engage: bool) -> None:
        """Called at 30 Hz and never blocks. None leaves the vehicle to its remote.

        Control may be taken only while `engage` is true, which it is not during a pause or a fault.
        """

    def report(self) -> VehicleReport: ...
