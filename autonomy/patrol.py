"""The places of a `go` or a `patrol`, one after another: holding at each, passing over some, and charging between."""

import math
from typing import NamedTuple

from ..routes.network.site import Site
from ..safety.mission import Refused
from .navigator import Navigator
from .parts import Parts
from .requests import Request
from .scheduler import later, until
from .status import Headway

LEAST_HALT_S = 0.7
CHARGE_SHOWS_S, CHARGE_SHOWS_V = 600.0, 0.05
"""A battery that has not gained this many volts in this long is not charging."""
OUT_OF_DOCK_S = 2.0
"""How long a robot that is charging must be seen out of its dock before it docks again. One fix may be noise."""


class Bookmark(NamedTuple):
    """How far a patrol has got."""

    visits: int = 0
    """Those that were passed over count too."""
    charging: bool = False


class Patrol:
    """`run` may be cancelled and called again: it goes on from where it was."""

    def __init__(self, parts: Parts, order: Request, bookmark: Bookmark) -> None:
        self.places, self.bookmark = order.places or [order.name], bookmark
        self.end_dock = str(order.dock) if order.dock else None
        skip_after = parts.settings.patrol.skip_after if order.skip_after is None else order.skip_after
        self.skip_after = skip_after if order.command == "patrol" and skip_after else math.inf
        self._parts, self._order = parts, order
        self._charger: str | None = None
        self._activity, self._warning, self._skipped = "driving", "", list[str]()
        self._held: str | None = None
        self._at_the_last = False
        self._held_until = self._leave_at = -math.inf

    @property
    def next_place(self) -> str | None:
        return place_after(self._order, self.bookmark.visits)

    @property
    def lap(self) -> int:
        return lap_after(self._order, self.bookmark.visits)

    def places_left(self, site: Site) -> list[str]:
        """In order, with each step from one to the next that is still to come, and then its dock."""
        visits = range(self.bookmark.visits, self.bookmark.visits + len(self.places) + 1)
        places = [*(place_after(self._order, visit) for visit in visits), self.end_dock or self._charger]
        return [place for place in places if place and place in site.places]

    def accept(self, site: Site) -> None:
        """It charges at its own dock; or else at one among its places, or at the site's only one."""
        if self.bookmark == Bookmark() or math.isinf(self.skip_after):
            for place in self.places:
                site.place(place)
        if self.end_dock and site.place(self.end_dock) and self.end_dock not in site.docks:
            raise Refused(f"{self.end_dock!r} is no dock: see `sidestep place add --dock`")
        if self._order.command == "patrol" and self._parts.settings.patrol.battery_low_v:
            only = sorted(site.docks) if len(site.docks) == 1 else []
            docks = [*filter(None, [self.end_dock]), *(each for each in self.places if each in site.docks), *only]
            self._charger = next(iter(docks), None)
        self.bookmark = self.bookmark._replace(charging=self.bookmark.charging and self._charger is not None)

    async def run(self, navigator: Navigator) -> str:
        """Returns the outcome."""
        parts = self._parts
        await self._hold()
        while place := self.next_place:
            await until(lambda: parts.scheduler.now >= self._leave_at)
            if self._charger and (self.bookmark.charging or parts.battery.low):
                await self._charge(navigator, self._charger)
            self._activity = "driving"
            why = await navigator.reach(place, self.skip_after, lambda: bool(self._charger) and parts.battery.low)
            if why is None or not (self._charger and parts.battery.low):
                self._visited(navigator, place, why)
                await self._hold()
        if self.end_dock:
            await until(lambda: parts.scheduler.now >= self._leave_at)
            await self._dock(navigator, self.end_dock)
        return "arrived" if self.end_dock or self._at_the_last else "skipped"

    def release(self, place: str) -> bool:
        """Returns whether it was holding there. With no name, anywhere will do."""
        if self._held is None or place not in ("", self._held):
            return False
        self._let_go("request")
        return True

    def headway(self) -> Headway:
        left, charging = max(self._held_until - self._parts.scheduler.now, 0.0), self.bookmark.charging
        return Headway(
            next_place=self._charger if charging else self.next_place or (None if self._held else self.end_dock),
            activity=self._activity,
            warnings=tuple(filter(None, (self._warning, self._battery_unwatched()))),
            lap=self.lap,
            skipped=list(self._skipped),
            holding={"place": self._held, "remaining_s": round(left, 1)} if self._held else None,
            charging=charging,
        )

    def _battery_unwatched(self) -> str:
        if not (self._order.command == "patrol" and self._parts.settings.patrol.battery_low_v):
            return ""
        if self._charger is None:
            return "this patrol names no dock, so it will not stop for a low battery"
        return "the vehicle reports no battery voltage" if self._parts.battery.volts is None else ""

    def _visited(self, navigator: Navigator, place: str, why_not: str | None) -> None:
        parts, order, now, lap = self._parts, self._order, self._parts.scheduler.now, self.lap
        self.bookmark, self._at_the_last = Bookmark(self.bookmark.visits + 1), why_not is None
        if why_not is None:
            parts.emit("arrived", {"place": place, "lap": lap, "pose": navigator.pose_on(place)})
            self._leave_at, self._activity = now + max(order.wait, LEAST_HALT_S), f"waiting at {place}"
            self._held, self._held_until = place if order.hold else None, now + order.hold
        else:
            parts.emit("skipped", {"place": place, "lap": lap, "why": why_not})
        self._skipped = [each for each in self._skipped if each != place] + [place] * (why_not is not None)

    async def _hold(self) -> None:
        await until(lambda: self._held is None or self._parts.scheduler.now >= self._held_until)
        if self._held:
            self._let_go("time")

    def _let_go(self, by: str) -> None:
        self._parts.emit("released", {"place": self._held, "by": by})
        self._held = None

    async def _dock(self, navigator: Navigator, dock: str) -> None:
        self._activity, self._warning = "going to the dock", ""
        await navigator.reach(dock)
        self._parts.emit("arrived", {"place": dock, "lap": None, "pose": navigator.pose_on(dock)})

    async def _charge(self, navigator: Navigator, dock: str) -> None:
        parts, details = self._parts, {"dock": dock}
        if not self.bookmark.charging:
            parts.emit("battery-low", details)
        self.bookmark = self.bookmark._replace(charging=True)
        await self._dock(navigator, dock)
        while not await self._charged(navigator, dock):
            await self._dock(navigator, dock)
        self.bookmark, self._warning = self.bookmark._replace(charging=False), ""
        parts.emit("charged", details)

    async def _charged(self, navigator: Navigator, dock: str) -> bool:
        """False if the robot was moved first."""
        parts, battery = self._parts, self._parts.battery
        self._activity, best, gained_at = "charging", -math.inf, parts.scheduler.now
        docked_at = gained_at
        while not (battery.charged or parts.supervisor.displaced or parts.scheduler.now > docked_at + OUT_OF_DOCK_S):
            docked_at = docked_at if navigator.is_out_of(dock) else parts.scheduler.now
            if battery.volts is not None and battery.volts >= best + CHARGE_SHOWS_V:
                best, gained_at = battery.volts, parts.scheduler.now
            flat = parts.scheduler.now > gained_at + CHARGE_SHOWS_S
            self._warning = "the robot is docked, but its battery is not charging" if flat else ""
            await later()
        return battery.charged


def place_after(order: Request, visits: int) -> str | None:
    """None once every lap is done, and for a repeat."""
    places = order.places or [order.name] * (order.command == "go")
    return places[visits % len(places)] if places and (not order.laps or visits < order.laps * len(places)) else None


def lap_after(order: Request, visits: int) -> int:
    lap = visits // max(len(order.places), 1) + 1
    return min(lap, order.laps or lap)
