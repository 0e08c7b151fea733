"""The scene file: a route, a robot, and the truth about the world."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...control.settings import ControlSettings
from ...core.errors import InputError
from ...core.robot import Pose, Robot
from ...core.route import Route
from ...core.settings import DriveSettings, Table, Triple
from ...core.shapes import Circle, Polygon, Shape
from ...core.text import read_text, validated
from ...daemon.config import Config
from ...perception.settings import Mount
from ...routes.storage import NAME

SCENE_LIMIT_MB = 200
NotNegative = Annotated[float, Field(ge=0)]
Elevation = Annotated[float, Field(ge=-60, le=60)]


class PlantTruth(Table):
    delay: float = Field(default=0.1, ge=0, le=2)
    lag: float = Field(default=0.2, ge=0, le=5)
    speed_gain: float = Field(default=1.0, ge=0, le=5)
    yaw_gain: float = Field(default=0.9, ge=0, le=5)
    pose_noise: tuple[NotNegative, NotNegative] = (0.01, 0.003)


class BatteryTruth(Table):
    hours: float = Field(default=8.0, gt=0)
    """Of driving, from full to flat."""
    charging_hours: float = Field(default=2.0, gt=0)
    level: float = Field(default=1.0, ge=0, le=1)
    """At the start."""


class Landscape(Table):
    relief: float = Field(default=0.3, ge=0, le=50)
    seed: int = Field(default=1, ge=0)
    scenery: float = Field(default=1.0, ge=0, le=3)
    """How thickly trees and rocks stand; 0.2 is sparse prairie."""
    grass: float = Field(default=0.06, ge=0, le=1)
    dust: float = Field(default=0.0003, ge=0, le=1)
    """The share of beams that return from the air."""
    snow: float = Field(default=0.0, ge=0, le=1)
    """The share that return from flakes or drops, in the repeat alone."""
    packet_loss: float = Field(default=0.002, ge=0, le=1)
    follower: bool = True
    """Whether a person walks behind the robot during the teach."""


class Patch(Table):
    """Beams that do not get out: mud, a mast, dead lasers or lost packets. Angles are in the sensor's frame."""

    bearings_deg: tuple[float, float] = (-180.0, 180.0)
    """Anticlockwise from the first to the second, so `[135, 225]` is the rear."""
    elevations_deg: tuple[float, float] = (-90.0, 90.0)
    echo: float = Field(default=0.0, ge=0, le=1)
    """The range at which they return; zero if they do not."""
    since: float = 0.0
    until: float = math.inf
    taught: bool = False

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        if not (self.bearings_deg[0] < self.bearings_deg[1] and self.elevations_deg[0] < self.elevations_deg[1]):
            raise ValueError("each pair of angles must go from the lesser to the greater")
        return self


class LidarTruth(Table):
    model: Literal["ouster", "vlp-16", "mid-360"] = "ouster"
    """The others give point clouds alone, and have beams of their own."""
    beams: Literal[16, 32, 64, 128] = 64
    elevations_deg: tuple[Elevation, Elevation] = (-22.0, 22.0)
    """Of the lowest and the highest beam."""
    covered: list[Patch] = Field(default_factory=list)
    fixtures: list[tuple[Triple, Triple]] = Field(default_factory=list)
    """Boxes that are fixed to the robot, each as two opposite corners in the body's frame."""

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        if self.elevations_deg[0] >= self.elevations_deg[1]:
            raise ValueError('"elevations_deg" must go from the lowest beam to the highest')
        if self.model != "ouster" and (self.beams, self.elevations_deg) != (64, (-22.0, 22.0)):
            raise ValueError(f'"beams" and "elevations_deg" are for an Ouster, not a {self.model}')
        return self


class Outline(Table):
    circle: Triple | None = None
    polygon: list[tuple[float, float]] | None = None
    height: float = Field(default=1.0, gt=0)
    base: float = Field(default=0.0, ge=0)
    """Height of the underside, for a branch or a barrier. It matters only with LiDAR."""
    side: float = Field(default=0.0, ge=0)
    """The width of its sloping side, inward from the outline."""
    taught: bool = False
    until: float = math.inf

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.circle is None) == (self.polygon is None):
            raise ValueError('an obstacle needs either "circle" or "polygon"')
        self.moved(0.0, 0.0)
        return self

    def moved(self, dx: float, dy: float) -> Shape:
        if self.circle:
            return Circle(self.circle[0] + dx, self.circle[1] + dy, self.circle[2])
        return Polygon(np.reshape(self.polygon or [], (-1, 2)) + np.array([dx, dy]))


class Cover(Outline):
    """What the robot may drive through or over, and only the LiDAR notices.

    It is grass; leaves with a `base`; water; or with a `side`, gravel or packed snow that the wheels ride on.
    """

    density: float = Field(default=2.5, gt=0, le=100)
    """Stops for each metre that a ray travels, at the foot of the grass."""
    mirror: float = Field(default=0.0, ge=0, le=1)
    """Makes it water, which mirrors this share of the rays."""

    @property
    def kind(self) -> str:
        return "water" if self.mirror else "mound" if self.side else "foliage"

    def shape(self) -> Shape:
        return self.moved(0.0, 0.0)


class Obstacle(Outline):
    depth: float = Field(default=0.0, ge=0)
    """Makes it a pit. A `side` alone makes it a bank."""
    lean: tuple[float, float] | None = None
    """From the foot of a circle to its top, in x and y: a guy wire or a prop."""
    seen_within: float = Field(default=12.0, ge=0)
    velocity: tuple[float, float] = (0.0, 0.0)
    changes: list[Triple] = Field(default_factory=list)
    """Rows of `[time, vx, vy]`: the velocity from then on."""

    @model_validator(mode="after")
    def _may_lean(self) -> Self:
        if self.lean and not (self.circle and any(self.lean) and self.kind == "solid"):
            raise ValueError('"lean" is for a solid "circle", and may not be zero')
        return self

    @property
    def kind(self) -> str:
        return "pit" if self.depth else "mound" if self.side else "solid"

    @property
    def moves(self) -> bool:
        return any(self.velocity) or bool(self.changes)

    def shape(self, time: float = 0.0) -> Shape:
        shape = self.moved(*self.shift(time))
        if not (self.lean and isinstance(shape, Circle)):
            return shape
        lean = complex(*self.lean)
        ends = np.array([0, lean, lean, 0]) + shape.radius * lean / abs(lean) * np.array(
            [-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]
        )
        return Polygon(np.column_stack([shape.x + ends.real, shape.y + ends.imag]))

    def shift(self, time: float) -> tuple[float, float]:
        x = y = since = 0.0
        vx, vy = self.velocity
        for when, next_vx, next_vy in sorted(change for change in self.changes if change[0] < time):
            x, y, since, vx, vy = x + vx * (when - since), y + vy * (when - since), when, next_vx, next_vy
        return x + vx * (time - since), y + vy * (time - since)


class Scene(Table):
    route: list[Triple]
    """With `routes`, the first of them."""
    routes: dict[str, list[Triple]] = Field(default_factory=dict)
    places: dict[str, tuple[float, float] | Triple] = Field(default_factory=dict)
    """With a yaw, the robot must face that way there."""
    docks: list[str] = Field(default_factory=list)
    skip_after: float = Field(default=0.0, ge=0, le=86400)
    battery: BatteryTruth = BatteryTruth()
    visit: list[str] = Field(default_factory=list)
    corridor: float = Field(default=2.5, ge=0, le=10)
    margin: float = Field(default=0.3, ge=0, le=5)
    speed: float = Field(default=1.25, gt=0, le=10)
    start: Triple | None = None
    robot: Robot = Robot()
    mount: Mount = Mount()
    lidar: LidarTruth = LidarTruth()
    plant: PlantTruth = PlantTruth()
    terrain: Landscape = Landscape()
    obstacles: list[Obstacle] = Field(default_factory=list)
    cover: list[Cover] = Field(default_factory=list)
    expect: Any = Field(default=None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _starts_on_the_first_route(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(routes := data.get("routes"), dict) and routes:
            return {"route": next(iter(routes.values()))} | data
        return data

    @model_validator(mode="after")
    def _is_one_site(self) -> Self:
        if self.routes and self.route != next(iter(self.routes.values())):
            raise ValueError('give either "route" or "routes"')
        if not bool(self.routes) == bool(self.places) == bool(self.visit):
            raise ValueError('"routes", "places" and "visit" go together')
        for name in *self.routes, *self.places:
            if not NAME.fullmatch(name):
                raise ValueError(f"{name[:80]!r} is no name: use up to 64 letters, digits, '_', '-' and '.'")
        for key, names in ("visit", self.visit), ("docks", self.docks):
            if unknown := [name for name in names if name not in self.places]:
                raise ValueError(f'"{key}" names {unknown[0][:80]!r}, which is not among "places"')
        return self

    @property
    def start_pose(self) -> Pose:
        return Pose(*(self.start or self.route[0]))

    def built_route(self) -> Route:
        return Route(self.route, self.corridor)

    def built_routes(self) -> list[Route]:
        return [Route(poses, self.corridor) for poses in self.routes.values() or [self.route]]

    def along(self, name: str) -> "Scene":
        """The same world with one of `routes` as the route, for its teach."""
        return self.model_copy(update={"route": self.routes[name]})

    def config(self, control: ControlSettings | None = None) -> Config:
        """What the robot's software is told: nothing of the plant, the terrain or the obstacles."""
        drive = DriveSettings(speed=min(self.speed, self.robot.max_speed), margin=self.margin, corridor=self.corridor)
        return Config(robot=self.robot, mount=self.mount, drive=drive, control=control or ControlSettings())


def load_scene(path: Path) -> Scene:
    try:
        data = json.loads(read_text(path, SCENE_LIMIT_MB), object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, RecursionError, KeyError) as error:
        raise InputError(f"{path} is not valid JSON: {error.args[0]}") from error
    if isinstance(data, dict) and isinstance(data.get("route"), str):
        from ...routes.exchange.files import read_route  # most scenes carry their poses

        data["route"] = read_route(path.parent / data["route"]).poses.tolist()
    scene = validated(Scene, data, path)
    try:
        scene.built_routes()
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return scene


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise KeyError(f"the key {key!r} is given twice")
        table[key] = value
    return table
