"""Three ways to solve the MPC's QP. Each returns the changes to the commands, or None if it fails."""

from collections.abc import Callable
from importlib import import_module

from ...core.arrays import Floats
from ..qp import QP
from ..settings import SolverName

Solver = Callable[[QP], Floats | None]
MODULES = {"sqp": "active_set", "cvxpy": "readable", "barrier": "barrier"}


def load(name: SolverName) -> Solver:
    """Imported on demand, because cvxpy takes seconds."""
    solver: Solver = import_module(f"{__name__}.{MODULES[name]}").solve
    return solver
