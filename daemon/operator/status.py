"""What the daemon says about its mission: its part of the reply to `status`, and the log of changes."""

import structlog

from ..jobs import Job
from ..safety.faults import Fault
from ..safety.mission import Mission, State
from .protocol import Reply

UNKNOWN_PROGRESS: Reply = dict.fromkeys(("progress_m", "length_m", "matched", "obstacle_cells"))

log = structlog.get_logger()


def describe(fault: Fault, detail: str) -> Reply:
    return {"name": fault.label, "class": fault.remedy.value, "detail": detail, "advice": fault.advice}


def mission_status(mission: Mission, job: Job | None) -> Reply:
    return {
        "state": mission.state.value,
        "route": mission.route,
        "outcome": mission.outcome,
        "waiting_for": mission.waiting_for or None,
        "faults": [describe(fault, detail) for fault, detail in mission.faults.items()],
        "pose": job.fix.pose._asdict() | {"stamp": job.fix.stamp} if job and job.fix else None,
        **UNKNOWN_PROGRESS,
        **(job.progress_status() if job else {}),
    }


def flat_figures(status: Reply) -> dict[str, float]:
    return dict(status["figures"]) | {f"{stage}_p99_ms": times["p99_ms"] for stage, times in status["timing"].items()}


class StateLog:
    """Logs each change of state, and each fault as it comes and goes."""

    def __init__(self) -> None:
        self._state: State | None = None
        self._faults: set[Fault] = set()

    def note(self, mission: Mission) -> None:
        faults = mission.faults
        for fault in faults.keys() - self._faults:
            log.warning(
                "fault", fault=fault.label, detail=faults[fault], response=fault.remedy.value, advice=fault.advice
            )
        for fault in self._faults - faults.keys():
            log.info("fault cleared", fault=fault.label)
        if mission.state is not self._state:
            details = {"route": mission.route, "outcome": mission.outcome, "waiting_for": mission.waiting_for}
            log.info("state", state=mission.state.value, **{key: value for key, value in details.items() if value})
        self._state, self._faults = mission.state, set(faults)
