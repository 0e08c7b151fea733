"""What users can choose about each stage. Kept apart from the stages so that reading a config compiles nothing."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

ALPHA = 0.5
TURN_COST = 1.0
BACKING = "backing up"
"""The trigger of a plan that backs out of a tight spot."""
ControllerName = Literal["corridor", "tracking"]
SolverName = Literal["sqp", "cvxpy", "barrier"]
Triple = tuple[float, float, float]


class Table(BaseModel):
    """A table of settings in which an unknown key or a doubtful value is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, bool) and cls.model_fields[info.field_name or ""].annotation in (int, float):
            raise ValueError("expected a number")
        return value


class DriveSettings(Table):
    """How a route is repeated."""

    speed: float = Field(default=1.25, gt=0, le=10, description="m/s aimed for")
    margin: float = Field(default=0.3, ge=0, le=5, description="m kept between the body and an obstacle")
    moving_margin: float = Field(default=0.8, ge=0, le=5, description="m kept from anything that moves")
    predict: bool = Field(default=True, description="false treats everything as standing still; for comparison only")
    corridor: float = Field(
        default=2.5, ge=0, le=10, description="m that the robot's centre may leave the route, each side"
    )
    back_up: float = Field(default=8.0, ge=0, le=50, description="m that it may back out of a tight spot; 0 for never")
    goal_tolerance: float = Field(
        default=0.1, ge=0, le=5, description="m from a goal inside the margin at which it has still arrived"
    )


class PlannerSettings(Table):
    """Laterally weighted BIT*."""

    alpha: float = Field(
        default=ALPHA, ge=0, le=100, description="weight on offset from the route; 0 gives the shortest path"
    )
    turn_cost: float = Field(
        default=TURN_COST, ge=0, le=1000, description="metres of path worth one radian turned on the spot"
    )
    window: float = Field(default=25.0, ge=15, le=200, description="m of route planned ahead")
    batches: int = Field(default=3, ge=1, le=100, description="batches of 150 samples for each replan")


class ControlSettings(Table):
    """Model-predictive control."""

    controller: ControllerName = Field(
        default="corridor",
        description='"corridor" tracks the route within the plan\'s corridor; "tracking" follows the plan',
    )
    solver: SolverName = Field(default="sqp", description='"sqp"; or the much slower "cvxpy" and "barrier", for study')
    position_noise: float = Field(
        default=0.015, gt=0, le=1, description="m, standard deviation of a localized position"
    )
    yaw_noise: float = Field(default=0.004, gt=0, le=1, description="rad, standard deviation of a localized heading")


class Mount(Table):
    """Where the LiDAR is, from the ground under the centre of the robot: x forward, y left, z up."""

    position: Triple = Field(default=(0.5, 0.0, 1.6), description="m")
    roll_pitch_yaw_deg: Triple = Field(default=(0.0, 0.0, 0.0), description="zero with the connector to the rear")


class PerceptionSettings(Table):
    """Localization and change detection."""

    least_height: float = Field(default=0.18, ge=0.05, le=2, description="m; anything lower is driven over")
    grass_height: float = Field(
        default=0.45, ge=0, le=0.8, description="m; anything lower that lets rays through is driven through"
    )
    max_slope_deg: float = Field(default=18.0, ge=3, le=45, description="steepest ground driven off the taught track")
    max_step: float = Field(default=0.2, ge=0.05, le=2, description="m, highest step up or down off the taught track")
    detection_range: float = Field(default=16.0, ge=5, le=20, description="m within which obstacles are looked for")
    least_matched: float = Field(
        default=0.45, gt=0, lt=1, description="localization is lost when less of a scan fits the map"
    )
