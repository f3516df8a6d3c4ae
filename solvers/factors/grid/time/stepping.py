"""One step of the Hundsdorfer-Verwer scheme, of second order.

The chain and the regimes are solved together with the first line, so that however fast they are, they are damped.
"""

import math

import numpy as np
from scipy.linalg import lapack

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.grid.space.lines import OFFSETS
from thiele.solvers.factors.grid.time.motion import Motion
from thiele.solvers.factors.grid.time.rates import Coupling

# This weight makes the scheme L-stable along each line, so that a kink needs no other start-up steps.
_IMPLICIT = 1 - math.sqrt(0.5)


class _Banded:
    """The factors of 1 - width * a matrix, whose entries are given by their distance from the diagonal and row.

    `order` arranges the axes of values so that the last ones run along the matrix.
    """

    def __init__(self, diagonals: dict[int, Floats], width: float, order: tuple[int, ...]) -> None:
        self._order, self._undo = order, [order.index(axis) for axis in range(len(order))]
        self._reach = reach = max(map(abs, diagonals))
        size = diagonals[0].size
        bands = np.zeros((3 * reach + 1, size), order="F")
        for offset, entries in diagonals.items():
            low, high = max(-offset, 0), size - max(offset, 0)
            bands[2 * reach - offset, low + offset : high + offset] = -width * entries.ravel()[low:high]
        bands[2 * reach] += 1.0
        self._factors, self._pivots, _ = lapack.dgbtrf(bands, reach, reach, overwrite_ab=True)

    def solve(self, values: Floats, *, transposed: bool) -> Floats:
        arranged = values.transpose(self._order).copy()
        sides = arranged.reshape(-1, len(self._pivots)).T
        lapack.dgbtrs(self._factors, self._reach, self._reach, sides, self._pivots, int(transposed), overwrite_b=True)
        return arranged.transpose(self._undo)


class _Shared:
    """For a second line whose stencil is the same at every node of the first: one inverse serves them all."""

    def __init__(self, stencil: Floats, width: float) -> None:
        count = len(stencil[0])
        banded = _Banded(dict(zip(OFFSETS, stencil, strict=True)), width, (1, 0))
        inverse = banded.solve(np.eye(count), transposed=False)
        # Numbers that underflow are very slow to multiply.
        self._inverse = np.where(np.abs(inverse) < 1e-100, 0.0, inverse)

    def solve(self, values: Floats, *, transposed: bool) -> Floats:
        return (self._inverse.T if transposed else self._inverse) @ np.ascontiguousarray(values)


class Stepper:
    """Keeps its factors while the equation and the width stay the same. Values are by channel, row and node."""

    def __init__(self) -> None:
        self._known: tuple[Motion, Coupling, float] | None = None
        self._solvers: list[_Banded | _Shared] = []

    def back(self, values: Floats, motion: Motion, coupling: Coupling, income: Floats | float, width: float) -> Floats:
        """The reserves `width` earlier, when payments run at the rate `income`."""
        self._prepare(motion, coupling, width)
        change = width * (motion(values) + coupling(values) + income)
        first = self._solve(change)
        guess = values + first
        return guess + self._solve((change + width * (motion(guess) + coupling(guess) + income)) / 2 - first)

    def forward(self, weights: Floats, motion: Motion, coupling: Coupling, width: float) -> tuple[Floats, Floats]:
        """The transpose of `back`: from the weights of the earlier reserves, those of the later ones and the income."""
        self._prepare(motion, coupling, width)
        second = self._solve(weights, transposed=True)
        pushed = width / 2 * (motion.transposed(second) + coupling.transposed(second))
        first = self._solve(weights + pushed - second, transposed=True)
        later = weights + 2 * pushed + width * (motion.transposed(first) + coupling.transposed(first))
        return later, width * (first + second)

    def _solve(self, values: Floats, *, transposed: bool = False) -> Floats:
        for solver in self._solvers[:: -1 if transposed else 1]:
            values = solver.solve(values, transposed=transposed)
        return np.ascontiguousarray(values)

    def _prepare(self, motion: Motion, coupling: Coupling, width: float) -> None:
        known = self._known
        same_motion = known is not None and known[0] is motion and math.isclose(known[2], width, rel_tol=1e-9)
        if not (same_motion and known and known[1] is coupling):
            self._solvers[:1] = [_Banded(_first_diagonals(motion, coupling), _IMPLICIT * width, (0, 3, 4, 2, 1))]
        if not same_motion and len(motion.stencils) > 1:
            self._solvers[1:] = [_second_solver(motion.stencils[1], _IMPLICIT * width)]
        self._known = motion, coupling, width


def _second_solver(stencil: Floats, width: float) -> _Banded | _Shared:
    if (stencil == stencil[:, :1, :, :1]).all():
        return _Shared(stencil[:, 0, :, 0], width)
    return _Banded(dict(zip(OFFSETS, stencil.swapaxes(-1, -2), strict=True)), width, (0, 1, 2, 4, 3))


def _first_diagonals(motion: Motion, coupling: Coupling) -> dict[int, Floats]:
    """Unknowns run through the rows, then the regimes, the first line and the second."""
    regimes, *nodes = motion.lattice.shape
    block, diagonals = regimes * coupling.rows, dict[int, Floats]()

    def diagonal(offset: int) -> Floats:
        """A view by row, regime and node."""
        if offset not in diagonals:
            diagonals[offset] = np.zeros((*nodes, regimes, coupling.rows))
        return diagonals[offset].transpose(3, 2, 0, 1)

    diagonal(0)[:] -= coupling.discount
    for stencil in motion.stencils[:1]:
        for offset, weights in zip(OFFSETS, stencil, strict=True):
            diagonal(offset * block)[:] += weights
    for source, target, rate in coupling.moves:
        diagonal(0)[source] -= rate
        if target is not None:
            diagonal(target - source)[source] += rate
    for source, target, rate in coupling.switches:
        diagonal(0)[:, source] -= rate
        diagonal((target - source) * coupling.rows)[:, source] += rate
    return diagonals
