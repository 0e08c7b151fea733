"""The `[safety]` table of the configuration."""

from pydantic import Field

from ..core.settings import Table


class SafetySettings(Table):
    """When the robot stops, and what it takes to start again."""

    max_tilt_deg: float = Field(
        default=25.0, ge=1, le=60, description="of the body from upright; set it well under what tips the loaded robot"
    )
    resume_after: float = Field(
        default=3.0, ge=0, le=3600, description="s; a fault that lasts longer than this needs `sidestep resume`"
    )
    start_warning: float = Field(
        default=0.0, ge=0, le=60, description="s for which `status` shows `starting_in_s` before each start from rest"
    )
