"""The `[mount]` and `[perception]` tables of the configuration."""

from pydantic import Field, field_validator

from ..core.settings import Table, Triple


class Mount(Table):
    """Where the LiDAR is, from the ground under the centre of the robot: x forward, y left, z up."""

    position: Triple = Field(default=(0.5, 0.0, 1.6), description="m")
    roll_pitch_yaw_deg: Triple = Field(default=(0.0, 0.0, 0.0), description="zero with the connector to the rear")
    mask: tuple[tuple[float, float, float, float, float, float], ...] = Field(
        default=(), max_length=64, description="boxes whose returns are ignored: [least x, y, z, greatest x, y, z]"
    )

    @field_validator("mask")
    @classmethod
    def _ascends(cls, boxes: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        if any(box[axis] >= box[axis + 3] for box in boxes for axis in range(3)):
            raise ValueError("each box needs its least x, y and z first, and then its greatest")
        return boxes


class PerceptionSettings(Table):
    """Localization and change detection."""

    least_height: float = Field(default=0.18, ge=0.05, le=2, description="m; anything lower is driven over")
    grass_height: float = Field(
        default=0.45, ge=0, le=0.8, description="m; anything lower that lets rays through is driven through"
    )
    max_slope_deg: float = Field(default=18.0, ge=3, le=45, description="steepest ground driven off the taught track")
    max_step: float = Field(default=0.2, ge=0.05, le=2, description="m, highest step up or down off the taught track")
    smallest_hole: float = Field(
        default=0.7, ge=0.1, le=10, description="m across; the robot goes no faster than lets it find such a hole"
    )
    detection_range: float = Field(default=16.0, ge=5, le=20, description="m within which obstacles are looked for")
    least_matched: float = Field(
        default=0.45, gt=0, lt=1, description="a fit is not believed when less of what could have matched does"
    )
    refresh: bool = Field(
        default=True, description="drives keep a second map up to date, which is used only to localize"
    )
