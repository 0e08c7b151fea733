"""The `[safety]` table of the configuration."""

from typing import Self

from pydantic import Field, model_validator

from ..core.settings import Table

LEAST_WARNING_S = 2.0
"""Before a start that nobody asked for. The robot needs it too, to see whoever has come near."""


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
    auto_resumes: int = Field(
        default=0, ge=0, le=100, description="times that a drive may go on by itself after a restart or a dropped link"
    )
    auto_resume_within: float = Field(
        default=60.0, ge=0, le=600, description="s; after a longer outage it waits for `sidestep resume`"
    )

    @model_validator(mode="after")
    def _warns_before_starting_itself(self) -> Self:
        if self.auto_resumes and self.start_warning < LEAST_WARNING_S:
            raise ValueError(f"auto_resumes needs a start_warning of at least {LEAST_WARNING_S:g} s")
        return self
