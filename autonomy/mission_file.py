"""The drive under way, as it is kept beside the routes. docs/network.md describes the file."""

import contextlib
from typing import Literal

import structlog
from pydantic import Field, field_validator

from ..core.errors import InputError
from ..core.settings import Table
from ..routes.network import records
from ..routes.storage import Library
from .requests import Request

MISSION = "mission.json"

log = structlog.get_logger()


class StoredMission(Table):
    version: Literal[1] = 1
    order: Request
    """For a repeat, with the laps that are left."""
    visits: int = Field(ge=0)
    charging: bool
    hindrance: str
    """Why it may not go on by itself; empty if it may."""
    auto_resumes: int = Field(ge=0)
    """How often it has done so since an operator last acted."""
    boot: str
    time: float
    """On the clock of that boot."""
    position: tuple[str, float] | None

    @field_validator("order")
    @classmethod
    def _is_a_drive(cls, order: Request) -> Request:
        if order.command not in ("repeat", "go", "patrol"):
            raise ValueError("only a drive is stored")
        return order


def read_mission(library: Library) -> StoredMission | None:
    try:
        path = library.folder / MISSION
        return records.read(StoredMission, path) if path.exists() else None
    except (InputError, OSError) as error:
        log.warning("cannot read the mission that was cut off", cause=str(error))
        return None


def write_mission(library: Library, mission: StoredMission | None) -> None:
    """If that fails, the older one is removed, since it could be taken up in place of this."""
    path = library.folder / MISSION
    try:
        records.write(path, mission) if mission else path.unlink(missing_ok=True)
    except (InputError, OSError) as error:
        with contextlib.suppress(OSError):
            path.unlink()
        raise InputError(str(error)) from error
