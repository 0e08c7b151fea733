"""The `[journal]` table of the configuration."""

from pydantic import Field

from ...core.settings import Table


class JournalSettings(Table):
    """Every event is kept, for `sidestep events`, the live page and `sidestep report`."""

    folder: str = Field(default="", description="empty for `journal` beside the routes folder")
    max_mb: float = Field(default=50, ge=0.1, le=1000, description="for the folder; the oldest events are deleted")
