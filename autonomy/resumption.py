"""Taking a drive up again after a restart or a dropped link. By default that is for an operator to do."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import structlog

from ..core.errors import InputError
from ..core.robot import STILL
from ..safety.faults import WAITS, Fault, Remedy
from .answers import Call
from .drive import Drive
from .mission_file import StoredMission, read_mission, write_mission
from .parts import Parts
from .patrol import lap_after, place_after
from .requests import Reply
from .scheduler import SLOW_WORK_S, Lane, later

LINK_FAULTS = frozenset({Fault.MOTOR_LINK, Fault.LIDAR_SILENT, Fault.STALE_DATA})
SOUND_S = 2.0
"""How long the links must have been up again."""
HEARTBEAT_S = 2.0
"""How often a drive that may go on by itself is stored, so that a restart can tell how long it was down."""
MOVED_M = 1.0
"""How far from where it was last stored the robot may be found, beyond what it could have driven meanwhile."""
PERSON_M = 3.0
"""Someone within this of the body may be at work on the robot."""
UNSET = "safety.auto_resumes is 0"

log = structlog.get_logger()


class Interruption(NamedTuple):
    """A drive that a restart cut off."""

    stored: StoredMission
    why: str
    """It waits for an operator. Empty while it may yet go on by itself."""


class Resumption:
    def __init__(self, parts: Parts, boot: str, drive: Callable[[], Drive | None], take_up: Callable[[], Call]) -> None:
        """`boot` names the clock that the times are on. `drive` gives the one under way, once it has started."""
        self.interrupted: Interruption | None = None
        self._parts, self._boot, self._drive, self._take_up = parts, boot, drive, take_up
        self._settings, self._mission = parts.settings.safety, parts.supervisor.mission
        self._on_disk = read_mission(parts.keeper.library) if parts.obeys else None
        """It is read at once, so that no `stop` can come before it."""
        self._last: StoredMission | None = None
        self._frozen = self._unwritable = False
        self._count, self._sound_at = 0, math.inf
        if self._on_disk:
            self.interrupted = Interruption(self._on_disk, self._ruled_out(self._on_disk))
        if parts.obeys:
            parts.scheduler.spawn(self._keep_stored())

    @property
    def stored(self) -> bool:
        """A restart would now find the drive as it is."""
        return not self._parts.obeys or _same(self._wanted(), self._on_disk)

    def status(self) -> Reply | None:
        if self.interrupted is None or self._drive():
            return None
        (stored, why), order = self.interrupted, self.interrupted.stored.order
        left = min(max(self._sound_at - self._parts.scheduler.now, 0.0), SOUND_S)
        return {
            "order": order.model_dump(exclude_defaults=True),
            "next_place": place_after(order, stored.visits) or order.dock or None,
            "lap": lap_after(order, stored.visits),
            "why": why or None,
            "resuming_in_s": None if why else round(left, 1),
        }

    def forget(self) -> None:
        self.interrupted = self._last = None

    def leave_to_operator(self, why: str) -> None:
        self._last = self._last and self._last.model_copy(update={"hindrance": why})
        if self.interrupted and why != self.interrupted.why:
            self.interrupted = Interruption(self.interrupted.stored.model_copy(update={"hindrance": why}), why)

    def operator_acted(self) -> None:
        self._count = 0

    def freeze(self) -> None:
        """The daemon is going down, and the drive that it ends is to be found again."""
        self._last, self._frozen = self._wanted(), True

    def _wanted(self) -> StoredMission | None:
        if self._frozen:
            return self._last
        if (drive := self._drive()) is None or (order := drive.rest()) is None:
            return self.interrupted.stored if self.interrupted else None
        hindrance = self._hindrance(drive) if self._settings.auto_resumes else UNSET
        return StoredMission.model_construct(
            order=order,
            **drive.bookmark._asdict(),
            hindrance=hindrance,
            auto_resumes=self._count,
            boot=self._boot,
            time=self._parts.scheduler.now,
            position=drive.position(),
        )

    async def _keep_stored(self) -> None:
        if self.interrupted:
            self.interrupted = self.interrupted._replace(why=self.interrupted.why or self._too_late())
            self._parts.emit("interrupted", self.status() or {})
        if self._settings.auto_resumes:
            self._parts.scheduler.spawn(self._go_on_unasked())
        while True:
            wanted, last = self._wanted(), self._on_disk
            beats = wanted and last and not wanted.hindrance and wanted.time > last.time + HEARTBEAT_S
            if beats or not _same(wanted, last):
                await self._write(wanted)
            await later()

    async def _write(self, wanted: StoredMission | None) -> None:
        library = self._parts.keeper.library
        try:
            await self._parts.scheduler.run(Lane.STORE, partial(write_mission, library, wanted), SLOW_WORK_S)
            self._unwritable = False
        except InputError as error:  # driving does not depend on this
            if not self._unwritable:
                self._parts.emit("warning", {"detail": f"the mission will not outlast a restart: {error}"})
            self._unwritable = True
        self._on_disk = wanted

    def _ruled_out(self, stored: StoredMission) -> str:
        settings = self._settings
        if not settings.auto_resumes or stored.hindrance:
            return stored.hindrance if settings.auto_resumes else UNSET
        if stored.auto_resumes >= settings.auto_resumes:
            return f"it has gone on by itself {stored.auto_resumes} times, which is safety.auto_resumes"
        return "" if stored.boot == self._boot else "the computer was restarted"

    def _too_late(self) -> str:
        assert self.interrupted is not None
        within, down = self._settings.auto_resume_within, self._parts.scheduler.now - self.interrupted.stored.time
        return "" if 0 <= down <= within else f"it was down for over {within:g} s"

    def _hindrance(self, drive: Drive | None) -> str:
        """What forbids going on unasked, as things are now."""
        for fault, _, remedy, _ in self._mission.faults:
            grave = remedy is not Remedy.CLEARS or fault in WAITS or fault is Fault.LOCALIZATION_LOST
            if grave and fault not in LINK_FAULTS:
                return f"it had the fault {fault.label}"
        if drive is None or drive.pipeline is None:
            return ""
        if self._mission.paused or drive.nudge:
            return "an operator had paused it"
        if (obstacles := drive.pipeline.obstacles) is None:
            return ""
        people = np.vstack([obstacles.bystanders, *((each.x, each.y, each.radius) for each in obstacles.tracks)])
        gaps = np.hypot(*(people[:, :2] - drive.pipeline.sighting.fix.pose[:2]).T) - people[:, 2]
        near = len(obstacles.hidden) or (gaps < math.hypot(*self._parts.settings.robot.body) + PERSON_M).any()
        return "someone may be near it" if near else ""

    async def _go_on_unasked(self) -> None:
        await self._after_the_restart()
        while True:
            await later()
            if (drive := self._drive()) and self._links_down():
                await self._after_the_drop(drive)

    def _links_down(self) -> bool:
        return any(each.active and each.fault in LINK_FAULTS for each in self._mission.faults)

    def _is_sound(self) -> bool:
        now, faulty = self._parts.scheduler.now, any(each.active for each in self._mission.faults)
        self._sound_at = math.inf if faulty else min(self._sound_at, now + SOUND_S)
        return now >= self._sound_at

    async def _after_the_restart(self) -> None:
        while self.interrupted and not self.interrupted.why and not self._is_sound():
            if why := self._too_late() or self._hindrance(None):
                self.leave_to_operator(why)
            await later()
        if self.interrupted is None or self.interrupted.why:
            return
        stored = self.interrupted.stored  # counted first, so that a daemon which crashes as it starts cannot loop
        self._count = stored.auto_resumes + 1
        self.interrupted = Interruption(stored.model_copy(update={"auto_resumes": self._count}), "")
        while not self.stored:
            await later()
        if self._unwritable:
            self.leave_to_operator("the mission cannot be stored")
        if self.interrupted is None or self.interrupted.why:
            return
        started, why = self._take_up(), ""
        while not started.done():
            why = self.interrupted.why if self.interrupted else why
            await later()
        if (drive := self._drive()) and self._count:  # unless an operator has resumed it meanwhile
            await self._until_it_moves(drive, why or self._moved(drive, stored.position))

    def _moved(self, drive: Drive, position: tuple[str, float] | None) -> str:
        assert drive.pipeline is not None
        settings, (route, metres) = self._parts.settings, position or ("", 0.0)
        reach, sighting = MOVED_M + settings.drive.speed * 2 * HEARTBEAT_S, drive.pipeline.sighting
        passes = (each.position for each in sighting.whereabouts.abreast if each.position.route == route)
        near = any(abs(sighting.guide.book.site.metres(each) - metres) <= reach for each in passes)
        return "" if near else "it is not where it was cut off"

    async def _after_the_drop(self, drive: Drive) -> None:
        scheduler, settings, why = self._parts.scheduler, self._settings, ""
        give_up_at, self._sound_at = scheduler.now + settings.auto_resume_within, math.inf
        dropped_at = drive.position()
        while self._drive() is drive and not self._mission.may_drive:
            why = why or self._hindrance(drive) or self._moved(drive, dropped_at)
            if not why and self._is_sound() and scheduler.now < give_up_at and self._count < settings.auto_resumes:
                with contextlib.suppress(InputError):
                    self._mission.go_on()
                    self._count += 1
                    self._parts.emit("resumed", {"by": "itself", "after": "a dropped link"})
                return await self._until_it_moves(drive, "")
            await later()
        return None

    async def _until_it_moves(self, drive: Drive, why: str) -> None:
        """It has the start warning in which to see whoever has come meanwhile."""
        assert drive.pipeline is not None
        scheduler, supervisor = self._parts.scheduler, self._parts.supervisor
        end = scheduler.now + (watch_s := self._settings.start_warning + SOUND_S)
        while self._drive() is drive and supervisor.command in (None, STILL) and scheduler.now < end:
            if self._mission.paused or drive.nudge:
                return
            if why := why or self._hindrance(drive):
                self._mission.pause()
                self._parts.emit("warning", {"detail": f"it does not go on by itself: {why}"})
                return
            if self._links_down():
                return
            if drive.pipeline.held:  # a way is being chosen, and the warning comes after that
                end = scheduler.now + watch_s
            await later()


def _same(a: StoredMission | None, b: StoredMission | None) -> bool:
    """But for the time and the position, which always change."""
    keys = "order", "visits", "charging", "hindrance", "auto_resumes"
    return a is b or (a is not None and b is not None and all(getattr(a, key) == getattr(b, key) for key in keys))
