"""The tables of the configuration that say how the robot drives, and among them `[network]` and `[patrol]`."""

from typing import Self

from pydantic import Field, model_validator

from ..control.settings import ControlSettings
from ..core.robot import Robot
from ..core.settings import DriveSettings, Table
from ..perception.settings import Mount, PerceptionSettings
from ..planning.settings import PlannerSettings
from ..safety.settings import SafetySettings


class NetworkSettings(Table):
    """Going to a place over several routes."""

    reroute_after: float = Field(
        default=20.0, ge=0, le=86400, description="s without progress before it takes another way; 0 for never"
    )
    closed_for: float = Field(
        default=600.0, ge=0, le=604800, description="s for which later trips avoid a stretch that was found shut"
    )


class PatrolSettings(Table):
    """A patrol with nobody on site."""

    skip_after: float = Field(
        default=120.0, ge=0, le=86400, description="s with no way to a place before it is passed over; 0 for never"
    )
    battery_low_v: float = Field(
        default=0.0, ge=0, le=1000, description="V under which a patrol goes to its dock to charge; 0 for never"
    )
    battery_charged_v: float = Field(
        default=0.0, ge=0, le=1000, description="V, as read while charging, at which it takes the patrol up again"
    )

    @model_validator(mode="after")
    def _charged_is_above_low(self) -> Self:
        if self.battery_low_v and self.battery_charged_v <= self.battery_low_v:
            raise ValueError("battery_charged_v must be above battery_low_v")
        return self


class Settings(Table):
    mount: Mount = Mount()
    robot: Robot = Robot()
    drive: DriveSettings = DriveSettings()
    safety: SafetySettings = SafetySettings()
    network: NetworkSettings = NetworkSettings()
    patrol: PatrolSettings = PatrolSettings()
    perception: PerceptionSettings = PerceptionSettings()
    planner: PlannerSettings = PlannerSettings()
    control: ControlSettings = ControlSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.drive.speed > self.robot.max_speed:
            raise ValueError(
                f"the speed to drive at, {self.drive.speed}, exceeds robot.max_speed, {self.robot.max_speed}"
            )
        return self
