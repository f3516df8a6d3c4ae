"""Integrals over time of rates such as the force of interest, to be read off at any time."""

from collections.abc import Callable
from functools import cache

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.solvers.chain.mesh import INSTANT, Mesh

_NODES = 12
_ACCURACY = 1e-14
_MOST_STEPS_A_POLICY = 20_000


@cache
def _chebyshev() -> tuple[Floats, Floats, Floats]:
    """Nodes on (0, 1), and matrices from the values there to the series of the rate and of its integral."""
    from numpy.polynomial import chebyshev

    nodes = chebyshev.chebpts1(_NODES)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1)).astype(float)
    return (nodes + 1) / 2, to_series, chebyshev.chebint(to_series, lbnd=-1) / 2


class Accumulated:
    """The integrals of `rates(owner, years)`, which has one row a rate, from each policy's first time in the mesh.

    The mesh must step onto every jump of the rates. It is refined until they are polynomials to within rounding.
    """

    def __init__(self, rates: Callable[[Ints, Floats], Floats], mesh: Mesh) -> None:
        nodes, to_series, to_integral = _chebyshev()
        while True:
            real = mesh.width > 0
            sampled = rates(mesh.owner[real], mesh.start[real] + nodes[:, None] * mesh.width[real])
            values = np.zeros((*sampled.shape[:-1], len(mesh)))
            values[..., real] = sampled
            tail = np.abs(to_series[-2:] @ values).sum(axis=1) * mesh.width
            allowed = _ACCURACY * (1 + 10 * np.abs(values).max(axis=1) * mesh.width)
            rough = (tail > allowed).any(axis=0) & (mesh.width > 16 * INSTANT)
            if not rough.any() or mesh.counts.max() > _MOST_STEPS_A_POLICY:
                break
            mesh = mesh.split(np.where(rough, 4, 1))
        self._mesh = mesh
        self._series = np.moveaxis(to_integral @ values * mesh.width, 1, 0)
        whole_steps = self._series.sum(axis=0)
        running = np.cumsum(whole_steps, axis=-1, dtype=np.longdouble) - whole_steps
        self._series[0] += (running - np.repeat(running[:, mesh.firsts], mesh.counts, axis=-1)).astype(float)

    def __call__(self, owner: Ints, years: Floats) -> Floats:
        from numpy.polynomial.chebyshev import chebval

        step = self._mesh.step_at(owner, years)
        width = self._mesh.width[step]
        share = np.clip((years - self._mesh.start[step]) / np.where(width > 0, width, 1.0), 0.0, 1.0)
        return np.asarray(chebval(2 * share - 1, self._series[..., step], tensor=False))
