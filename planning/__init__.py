"""Laterally weighted BIT* in curvilinear coordinates. The names below are Sidestep's public Python API.

On the robot, maps go in and plans come out of `replanner.py`: start there.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..core.errors import InputError
    from ..core.route import Route
    from ..core.shapes import Circle, Polygon
    from .planner import Result, plan

__all__ = ["Circle", "InputError", "Polygon", "Result", "Route", "plan"]


def __getattr__(name: str) -> object:
    """The planner is loaded on first use, so that reading `settings.py` does not load numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".planner", __name__), name)
