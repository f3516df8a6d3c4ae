"""Skews a normal number, so that a variance which moves with it stays positive.

The family is the square of the positive part of a shifted normal number. For a small skew that is Milstein's term; for
a large one it has mass at zero, like a square-root process near zero. It is monotone and smooth in both arguments.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from thiele.contracts.arrays import Floats

MOST_SPREAD = 24.0
_CELLS = 8192


def skewed(normals: Floats, spread: Floats) -> Floats:
    """Numbers x of mean 0 and variance 1 for which 1 + `spread` x is never negative. The spread is 0 to the most."""
    place = _CELLS - _CELLS / (1 + spread)
    cell = place.astype(np.intp)
    place -= cell
    slopes, slope_steps, shifts, shift_steps = (row.take(cell) for row in _table())
    root = (slopes + place * slope_steps) * normals + (shifts + place * shift_steps)
    root = np.maximum(root, -1 / (spread + 1e-300))
    return root * (2 + spread * root)


@cache
def _table() -> tuple[Floats, ...]:
    """The a and b for which (1 + spread (a z + b))^2, where the bracket is positive, has the right two moments."""
    share = np.arange(1, _CELLS) / _CELLS
    spread = share / (1 - share)
    low, high = np.full(len(share), -8.0), 2 / spread + 1
    for _ in range(56):
        shift = (low + high) / 2
        below, density = ndtr(shift), np.exp(-shift * shift / 2) / np.sqrt(2 * np.pi)
        square = shift * shift
        second = (1 + square) * below + shift * density
        fourth = (square * (square + 6) + 3) * below + shift * (square + 5) * density
        variance = np.where(shift > 9, 4 * square + 2, fourth - second * second)
        is_wide = variance > (spread * second) ** 2
        low, high = np.where(is_wide, shift, low), np.where(is_wide, high, shift)
    slopes = np.append(0.5, 1 / np.sqrt(second) / spread)
    shifts = np.append(0.0, (shift / np.sqrt(second) - 1) / spread)
    return slopes, np.diff(slopes), shifts, np.diff(shifts)
