"""Array types, and the rounding that every clock shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

# 40.1 + 0.9 must be a birthday, whichever way its last bit was rounded.
SLACK = 1e-12

# The intensity that stands for q = 1 under a constant force: a wait of 30 nanoseconds.
CERTAIN = 1e15


def whole(values: Floats) -> Floats:
    """Round down, forgiving rounding errors just below a whole number."""
    return np.floor(values + SLACK)


def force_of(probability: Floats) -> Floats:
    """The constant intensity with this one-year probability; NaN above 1."""
    with np.errstate(all="ignore"):
        return np.minimum(-np.log1p(-probability), CERTAIN)
