"""The `[control]` table of the configuration."""

from typing import Literal

from pydantic import Field

from ..core.settings import Table

ControllerName = Literal["corridor", "tracking"]
SolverName = Literal["sqp", "cvxpy", "barrier"]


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
