"""What the daemon says about itself: the reply to `status`, and the log of changes."""

from typing import TYPE_CHECKING

import structlog

from ...drivers.lidar.ouster_link import OusterLink
from ..host.priority import is_real_time
from ..jobs import Job, RepeatJob, TeachJob
from ..safety.faults import Fault
from ..safety.mission import Mission, State
from .protocol import Reply

if TYPE_CHECKING:
    from ..service import Daemon

log = structlog.get_logger()


class ScanCount:
    """The share of the sensor's sweeps that the latest teach or repeat could not use."""

    def __init__(self) -> None:
        self._job: Job | None = None
        self._before = (0, 0)
        self._percent = 0.0

    def begin(self, lidar: OusterLink, job: Job) -> None:
        self._job, self._before = job, _sweeps(lidar)

    def end(self, lidar: OusterLink) -> None:
        self._percent, self._job = self.dropped_percent(lidar), None

    def dropped_percent(self, lidar: OusterLink) -> float:
        if self._job is None:
            return self._percent
        whole, broken = (now - before for now, before in zip(_sweeps(lidar), self._before, strict=True))
        return round(100 * (broken + self._job.dropped) / max(whole + broken, 1), 3)


def _sweeps(lidar: OusterLink) -> tuple[int, int]:
    if lidar.assembler is None:
        return 0, 0
    counts = lidar.assembler.counts
    return counts["scans"], counts["scans_incomplete"] + counts["scans_missed"]


def describe(fault: Fault, detail: str) -> Reply:
    return {"name": fault.label, "class": fault.remedy.value, "detail": detail, "advice": fault.advice}


def snapshot(daemon: "Daemon") -> Reply:
    mission, job, lidar, control = daemon.mission, daemon.job, daemon.lidar, daemon.control
    motor, command = daemon.vehicle.report(), control.command
    packets = dict(lidar.assembler.counts) if lidar.assembler else {}
    return {
        "state": mission.state.value,
        "route": mission.route,
        "outcome": mission.outcome,
        "waiting_for": mission.waiting_for or None,
        "faults": [describe(fault, detail) for fault, detail in mission.faults.items()],
        "pose": job.fix.pose._asdict() | {"stamp": job.fix.stamp} if job and job.fix else None,
        "command": command._asdict() if command else None,
        "wheels": motor.velocity._asdict() if motor.velocity else None,
        "battery_v": motor.battery_v,
        **_progress(job),
        "page": daemon.page,
        "recording": str(daemon.recorder.path) if daemon.recorder else None,
        "recording_problem": daemon.recorder.problem if daemon.recorder else None,
        "poses_refused": daemon.stages.external_poses.refused,
        "lidar": packets | {"strangers": lidar.strangers, "receive_buffer": lidar.receive_buffer},
        "real_time": is_real_time(),
        "figures": control.health.figures() | {"scans_dropped_pct": daemon.scan_count.dropped_percent(lidar)},
        "timing": {"ingest": daemon.ingest_timing.summary()}
        | {worker.name: worker.timing.summary() for worker in daemon.workers}
        | {"lateness": control.health.lateness.summary()},
    }


def flat_figures(status: Reply) -> dict[str, float]:
    return dict(status["figures"]) | {f"{stage}_p99_ms": times["p99_ms"] for stage, times in status["timing"].items()}


def _progress(job: Job | None) -> Reply:
    reply: Reply = dict.fromkeys(("progress_m", "length_m", "matched", "obstacle_cells"))
    if isinstance(job, TeachJob):
        reply["progress_m"] = round(job.sensing.teacher.distance, 2)
    if isinstance(job, RepeatJob) and job.pilot:
        route, obstacles = job.pilot.route, job.pilot.obstacles
        reply["progress_m"], reply["length_m"] = (
            round(route.distance_to(job.pilot.controller.p), 2),
            round(route.length, 2),
        )
        reply["matched"], reply["obstacle_cells"] = round(job.sensing.matched, 2), obstacles and obstacles.changed_cells
    return reply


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
