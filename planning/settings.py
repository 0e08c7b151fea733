"""The `[planner]` table of the configuration."""

from pydantic import Field

from ..core.settings import Table

ALPHA = 0.5
TURN_COST = 1.0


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
