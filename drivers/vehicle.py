"""What the daemon needs of a vehicle. docs/vehicles.md says how to add one."""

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


class Vehicle(Protocol):
    async def run(self) -> None:
        """Keep the link up, reconnecting as needed, until cancelled. Never moves the vehicle."""

    def command(self, twist: Twist | None) -> None:
        """Called at 30 Hz and never blocks. None leaves the vehicle to its remote."""

    def report(self) -> VehicleReport: ...
