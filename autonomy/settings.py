"""The `[network]` table of the configuration."""

from pydantic import Field

from ..core.settings import Table


class NetworkSettings(Table):
    """Going to a place over several routes."""

    reroute_after: float = Field(
        default=20.0, ge=0, le=86400, description="s without progress before it takes another way; 0 for never"
    )
    closed_for: float = Field(
        default=600.0, ge=0, le=604800, description="s for which later trips avoid a stretch that was found shut"
    )
