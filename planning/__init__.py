"""Laterally weighted BIT* in curvilinear coordinates. The names below are Sidestep's public Python API.

On the robot, maps go in and plans come out of `replanner.py`: start there.
"""

from ..core.errors import InputError
from ..core.route import Route
from ..core.shapes import Circle, Polygon
from .planner import Result, plan

__all__ = ["Circle", "InputError", "Polygon", "Result", "Route", "plan"]
