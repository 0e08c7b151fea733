"""What the daemon says about its mission: its part of the reply to `status`, and the log of changes."""

import structlog

from ...safety.faults import Fault, Remedy
from ...safety.mission import Mission, State
from ..jobs import Job
from .protocol import Reply

UNKNOWN_PROGRESS: Reply = dict.fromkeys(
    (
        "progress_m",
        "length_m",
        "matched",
        "obstacle_cells",
        "gaps",
        "next_place",
        "remaining_m",
        "remaining_s",
        "closed",
        "route_pose",
    )
)
ACTIVITIES = "about to start", "backing up", "slowing for a sideways slip"

log = structlog.get_logger()


def describe(mission: Mission, fault: Fault, detail: str) -> Reply:
    remedy = mission.remedy(fault)
    advice = fault.advice if remedy is fault.remedy else f"{fault.advice} It has lasted, so then `sidestep resume`."
    return {"name": fault.label, "class": remedy.value, "detail": detail, "advice": advice}


def mission_status(mission: Mission, job: Job | None) -> Reply:
    return {
        "state": mission.state.value,
        "route": mission.route,
        "outcome": mission.outcome,
        "waiting_for": mission.waiting_for or None,
        **mission.activity._asdict(),
        "faults": [describe(mission, fault, detail) for fault, detail in mission.faults.items()],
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
        self._faults: dict[Fault, Remedy] = {}
        self._activities: set[str] = set()

    def note(self, mission: Mission) -> None:
        faults = {fault: mission.remedy(fault) for fault in mission.faults}
        for fault, remedy in faults.items() - self._faults.items():
            shown = describe(mission, fault, mission.faults[fault])
            log.warning(
                "fault", fault=fault.label, detail=shown["detail"], response=remedy.value, advice=shown["advice"]
            )
        for fault in self._faults.keys() - faults.keys():
            log.info("fault cleared", fault=fault.label)
        if mission.state is not self._state:
            details = {"route": mission.route, "outcome": mission.outcome, "waiting_for": mission.waiting_for}
            log.info("state", state=mission.state.value, **{key: value for key, value in details.items() if value})
        activities = {name for name, value in zip(ACTIVITIES, mission.activity, strict=True) if value}
        for activity in activities - self._activities:
            log.info(activity)
        self._state, self._faults, self._activities = mission.state, faults, activities
