"""Polynomials in time, held by their values on the Gauss nodes of each step."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.solvers.chain.mesh import Times
from thiele.solvers.ode.rules import gauss


def _legendre(shares: Floats, count: int) -> Floats:
    """The first polynomials on (0, 1), along a new last axis."""
    x = 2 * shares - 1
    values = [np.ones_like(x), x]
    for degree in range(1, count - 1):
        values.append(((2 * degree + 1) * x * values[-1] - degree * values[-2]) / (degree + 1))
    return np.stack(values, axis=-1)


@dataclass(frozen=True)
class Nodes:
    """Matrices from the values on the nodes of (0, 1).

    They give the Legendre `series`, the integrals `remaining` from each node to 1, and the `tail`: the last two
    coefficients, as either may vanish by symmetry.
    """

    shares: Floats
    weights: Floats
    series: Floats
    remaining: Floats
    tail: Floats

    @cached_property
    def whole(self) -> Floats:
        """The weights that give the integral over the step from the remaining integrals."""
        return np.linalg.solve(self.remaining.T, self.weights).astype(float)

    def basis(self, shares: Floats) -> Floats:
        """Each node's weight in the value at these shares, along a new last axis."""
        return _legendre(shares, len(self.shares)) @ self.series


@cache
def nodes_of(count: int) -> Nodes:
    shares, weights = gauss(count)
    values, degrees = _legendre(shares, count + 1), np.arange(count)
    series = np.linalg.inv(values[:, :-1]).astype(float)
    below = np.hstack([np.ones((count, 1)), values[:, :-2]])
    remaining = (below - values[:, 1:]) / (4 * degrees + 2) @ series
    return Nodes(shares, weights, series, remaining, series[-2:] * np.array([[0.1], [1.0]]))


@dataclass(frozen=True, eq=False)
class Pieces:
    """The steps between `edges`."""

    edges: Floats
    nodes: Nodes

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @property
    def years(self) -> Floats:
        """By step and node."""
        return self.edges[:-1, None] + self.widths[:, None] * self.nodes.shares

    @property
    def times(self) -> Times:
        return np.zeros(len(self.edges), dtype=np.int64), self.edges

    def locate(self, years: Floats) -> tuple[Ints, Floats]:
        """The step of each time, and the weights of that step's nodes."""
        step = np.searchsorted(self.edges[1:-1], years, side="right")
        return step, self.nodes.basis((years - self.edges[step]) / self.widths[step])

    def onward(self, step: int) -> "Pieces":
        return Pieces(self.edges[step:], self.nodes)

    def read(self, values: Floats, years: Floats) -> Floats:
        """The first two axes of `values` are step and node. The axes of `years` go last."""
        step, basis = self.locate(years.reshape(-1))
        found = basis[:, None] @ values.reshape(*values.shape[:2], -1)[step]
        return found[:, 0].T.reshape(*values.shape[2:], *years.shape)
