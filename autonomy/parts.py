"""What every job uses of the robot."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..safety.faults import Fault
from ..safety.mission import Refused
from ..safety.supervisor import Supervisor
from .battery import BatteryGauge
from .closures import Closures
from .locator import Locator, Measurement
from .requests import Reply
from .scheduler import Latest, Scheduler
from .senses import LOCATE_FAULTS, ScanRejected, Senses, report_scan
from .settings import Settings
from .site_keeper import SiteKeeper

Publish = Callable[[str, float, object], None]
"""Takes a topic, a time and a message, for a recording."""


def discard(topic: str, when: float, content: object) -> None:
    """The `Publish` of a run that is not recorded."""


class JobFailed(Refused):
    """A refusal that also stays on show as a fault."""

    def __init__(self, fault: Fault, detail: object) -> None:
        super().__init__(f"{detail}. {fault.advice}")
        self.fault, self.detail = fault, str(detail)


@dataclass(frozen=True)
class Parts:
    settings: Settings
    scheduler: Scheduler
    supervisor: Supervisor
    senses: Senses
    keeper: SiteKeeper
    locator: Locator
    publish: Publish
    emit: Callable[[str, Reply], None]
    """Takes an event's name and details."""
    obeys: bool
    """False when the scans come from a recording, which takes no notice of the commands."""
    seed: int
    battery: BatteryGauge
    scans: Latest[Measurement] = field(default_factory=Latest)
    closures: Closures = field(default_factory=Closures)

    def report_located(self, measurement: Measurement, rejection: ScanRejected | None) -> None:
        """The sensor itself may know why it is blind."""
        if rejection and rejection.fault is Fault.LIDAR_BLIND and measurement.alert:
            rejection = ScanRejected(rejection.fault, f"{rejection}; {measurement.alert}")
        report_scan(self.supervisor.mission, rejection, LOCATE_FAULTS)
