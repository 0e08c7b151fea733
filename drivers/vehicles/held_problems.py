"""A problem that a vehicle reports only once must still reach the control loop, which looks thirty times a second."""

from ..vehicle import VehicleReport

KINDS = "refused", "fault", "emergency_stop", "overridden"
HOLD_S = 0.1
"""How long a problem is still reported after it was first read. That is three ticks, whoever read it first."""


class HeldProblems:
    def __init__(self) -> None:
        self._details: dict[str, str] = {}
        self._read_at: dict[str, float] = {}

    def note(self, report: VehicleReport) -> None:
        """Call with what each message from the vehicle says."""
        for kind in KINDS:
            if detail := getattr(report, kind):
                self._details[kind] = detail
                self._read_at.pop(kind, None)

    def added_to(self, report: VehicleReport, now: float) -> VehicleReport:
        for kind, detail in list(self._details.items()):
            if now - self._read_at.setdefault(kind, now) > HOLD_S:
                del self._details[kind], self._read_at[kind]
            report = report._replace(**{kind: getattr(report, kind) or detail})  # type: ignore[arg-type]
        return report
