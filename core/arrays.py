"""Names for the array types in signatures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Records = NDArray[Any]
"""An array with named fields; the dtype stands beside the code that makes it."""


def fields(**types: str) -> np.dtype[np.void]:
    """A record dtype. Kernels take one record array faster than a tuple of plain ones."""
    return np.dtype(list(types.items()), align=True)
