"""Sobol points under a nested scramble, by Burley's hashing (2020)."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thiele.contracts.arrays import Floats

Words = NDArray[np.uint32]

MOST_DIMENSIONS = 320
BITS = 24

_HALF_WORDS = np.arange(1 << 16, dtype=np.uint32)
_MIRRORED = sum((_HALF_WORDS >> bit & 1) << (15 - bit) for bit in range(16)) + np.zeros(1, dtype=np.uint32)


def _mirror(words: Words) -> Words:
    return np.asarray(_MIRRORED.take(words & 0xFFFF) << 16 | _MIRRORED.take(words >> 16))


@cache
def directions() -> Words:
    """Joe and Kuo's numbers, by dimension and bit. Reading scipy's table saves importing `scipy.stats`."""
    scipy = find_spec("scipy")
    table = Path(scipy.origin or "" if scipy else "").parent / "stats" / "_sobol_direction_numbers.npz"
    if not table.is_file():
        return directions_from_points(BITS)
    with np.load(table) as stored:
        polynomials, firsts = (stored[key][1:MOST_DIMENSIONS].tolist() for key in ("poly", "vinit"))
    rows = [[1] * BITS]
    for polynomial, first in zip(polynomials, firsts, strict=True):
        degree = polynomial.bit_length() - 1
        row, lags = first[:degree], [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        while len(row) < BITS:
            following = row[-degree]
            for lag in lags:
                following ^= row[-lag] << lag
            row.append(following)
        rows.append(row)
    return np.asarray(np.array(rows) << (31 - np.arange(BITS)), dtype=np.uint32)


def directions_from_points(bits: int) -> Words:
    """In Gray code order, point 2^k - 1 is a direction number."""
    from scipy.stats import qmc

    engine = qmc.Sobol(MOST_DIMENSIONS, scramble=False, bits=32)
    columns = [engine.fast_forward(2**bit - 1 + (bit == 0)).random(1)[0] for bit in range(bits)]
    return np.asarray(np.array(columns).T * 2.0**32, dtype=np.uint32)


def scrambled(dimension: int, first: int, points: int, keys: Words) -> Floats:
    """Uniform numbers by scramble and point. `keys` holds two rows of random words, with a column for each scramble."""
    index = np.arange(first, first + points, dtype=np.uint32)
    bits = np.arange((first + points - 1).bit_length(), dtype=np.uint32)[:, None]
    # With its bits mirrored, a sum or a product changes each digit by the earlier digits alone.
    words = np.bitwise_xor.reduce((index >> bits & 1) * _mirror(directions()[dimension])[bits], axis=0)
    words = (words ^ words * np.uint32(0x3D20ADEA)) + keys[0][:, None]
    words *= keys[1][:, None] | 1
    words ^= words * np.uint32(0x05526C56)
    words ^= words * np.uint32(0x53A22864)
    return (_mirror(words) + 0.5) * 2.0**-32
