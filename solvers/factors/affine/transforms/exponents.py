"""Solved Riccati equations, to be read off at any time and maturity."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.solvers.factors.affine.transforms.pieces import Pieces


@cache
def pairs(size: int) -> tuple[Ints, Ints]:
    """The two factors of each second derivative."""
    first, second = np.triu_indices(size)
    return first, second


@dataclass(frozen=True)
class Exponents:
    """`first` holds them at the start, by the step and node of the maturity. `doubt` bounds their relative error.

    Where kept, `dense[m]` holds them on the nodes of step m, by node, entry, jet and maturity from that step on.
    """

    pieces: Pieces
    first: Floats
    dense: list[Floats]
    doubt: float
    spreads: Floats

    def seen_from(self, years: float) -> tuple[Pieces, Floats]:
        """Like `first`, for a later time."""
        step, basis = self.pieces.locate(np.array(years))
        exponents = np.tensordot(basis, self.dense[int(step)], 1)
        return self.pieces.onward(int(step)), by_maturity(exponents, len(basis))

    def between(self, years: Floats, maturities: Floats) -> Floats:
        """By entry, for pairs of times."""
        (steps, basis), (ends, end_basis) = (self.pieces.locate(each.reshape(-1)) for each in (years, maturities))
        found, count = np.zeros((self.first.shape[2], years.size)), basis.shape[1]
        for step in set(steps.tolist()):
            some = steps == step
            maturity = np.maximum(ends[some] - step, 0)[:, None] * count + np.arange(count)
            blocks = self.dense[step][:, :, 0, maturity]
            found[:, some] = np.einsum("pn,nepk,pk->ep", basis[some], blocks, end_basis[some])
        return found.reshape(-1, *years.shape)


def by_maturity(exponents: Floats, count: int) -> Floats:
    return np.moveaxis(exponents, -1, 0).reshape(-1, count, *exponents.shape[:2])
