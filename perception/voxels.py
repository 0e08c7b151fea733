"""An open-addressed hash table over voxel coordinates."""

import math

import numpy as np

from ..core.arrays import Records, fields
from ..core.jit import kernel, leaf

SLOT = fields(key="i8", value="i8")
EMPTY = -1
OFFSET, WRAP = 1 << 20, (1 << 21) - 1
SCRAMBLE = 0x4F1BBCDCBFA53E0B  # an odd number near 2^63 over the golden ratio
X_SHIFT, Y_SHIFT = 42, 21
X_STEP, Y_STEP, Z_STEP = 1 << X_SHIFT, 1 << Y_SHIFT, 1


@kernel
def new_table(entries: int) -> Records:
    """A table with room for this many entries."""
    size = 16
    while size < 2 * entries:
        size *= 2
    table = np.empty(size, SLOT)
    for i in range(size):
        table[i]["key"], table[i]["value"] = EMPTY, EMPTY
    return table


@leaf
def key_of(x: float, y: float, z: float, size: float) -> int:
    """Neighbouring voxels' keys differ by `X_STEP`, `Y_STEP` and `Z_STEP`."""
    per_metre = 1 / size
    i, j, k = math.floor(x * per_metre), math.floor(y * per_metre), math.floor(z * per_metre)
    return ((i + OFFSET) & WRAP) * X_STEP + ((j + OFFSET) & WRAP) * Y_STEP + (k + OFFSET)


@leaf
def slot_of(table: Records, key: int) -> int:
    """Where a key is, or where it would go."""
    mask = len(table) - 1
    at = (key * SCRAMBLE >> 40) & mask
    while table[at]["key"] != key and table[at]["key"] != EMPTY:
        at = (at + 1) & mask
    return at


@leaf
def lookup(table: Records, key: int) -> int:
    value: int = table[slot_of(table, key)]["value"]
    return value


@leaf
def claim(table: Records, key: int, value: int) -> int:
    """The value stored for a key, which is `value` if the key is new."""
    slot = table[slot_of(table, key)]
    if slot["key"] == EMPTY:
        slot["key"], slot["value"] = key, value
    stored: int = slot["value"]
    return stored
