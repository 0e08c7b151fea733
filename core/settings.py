"""What every table of settings shares, and `[drive]`, which every layer reads."""

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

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
