"""Polynomials through Chebyshev's extreme points on the cube from -1 to 1, with an estimate of their error."""

from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from thiele.contracts.arrays import Floats

_FLOATS_IN_CACHE = 2**16
_SLOWEST_DECAY = 0.97


@cache
def _rule(degree: int) -> tuple[Floats, Floats]:
    """The points, and the matrix from the values there to the series."""
    points = np.cos(np.pi * np.arange(degree + 1) / degree) if degree else np.zeros(1)
    return points, np.linalg.inv(_basis(points, degree + 1).T)


def _basis(points: Floats, size: int) -> Floats:
    basis, doubled = np.ones((size, len(points))), 2 * points
    basis[1:2] = points
    for degree in range(2, size):
        np.multiply(doubled, basis[degree - 1], out=basis[degree])
        basis[degree] -= basis[degree - 2]
    return basis


def grid(degrees: tuple[int, ...]) -> Floats:
    """One row an axis."""
    axes = np.meshgrid(*(_rule(degree)[0] for degree in degrees), indexing="ij")
    return np.array(axes).reshape(len(degrees), -1)


def amplification(degrees: tuple[int, ...]) -> float:
    """Lebesgue's constant: the most by which errors at the points can grow between them."""
    return float(np.prod([1 + 2 / np.pi * np.log(max(degree, 1)) for degree in degrees]))


@dataclass(frozen=True)
class Series:
    """The first axis of `coefficients` runs over functions."""

    coefficients: Floats

    @classmethod
    def through(cls, values: Floats, degrees: tuple[int, ...]) -> "Series":
        """`values` has one row a function, and one column for each point of `grid(degrees)`."""
        series = values.reshape(len(values), *(degree + 1 for degree in degrees))
        for axis, degree in enumerate(degrees, 1):
            series = (series.swapaxes(axis, -1) @ _rule(degree)[1].T).swapaxes(axis, -1)
        return cls(np.ascontiguousarray(series))

    def __call__(self, points: Floats) -> Floats:
        functions, *sizes = self.coefficients.shape
        if len(sizes) == 1:
            return self.coefficients @ _basis(points[0], sizes[0])
        matrix = self.coefficients.reshape(functions * sizes[0], -1)
        values, run = np.empty((functions, points.shape[1])), max(256, 2 * _FLOATS_IN_CACHE // sum(matrix.shape))
        for first in range(0, points.shape[1], run):
            outer, *inner = map(_basis, points[:, first : first + run], sizes)
            products = reduce(lambda left, right: (left[:, None] * right).reshape(-1, left.shape[-1]), inner)
            by_degree = (matrix @ products).reshape(functions, sizes[0], -1)
            values[:, first : first + run] = np.einsum("fdp,dp->fp", by_degree, outer)
        return values

    def tail(self, axis: int, noise: Floats) -> tuple[Floats, Floats]:
        """For each function: what the degrees left out along an axis may add, and how fast the degrees decay.

        It is the size of the last two degrees, and more where the decay is as slow as it is at a kink. The decay is 0
        where they are within the `noise` of the values, since more degrees would then gain nothing.
        """
        sizes = np.abs(self.coefficients).swapaxes(1, axis + 1)
        layers = sizes.reshape(*sizes.shape[:2], -1).sum(axis=2)
        degree = layers.shape[1] - 1
        if not degree:
            return np.zeros(len(layers)), np.zeros(len(layers))
        last, middle = layers[:, -2:].sum(axis=1), layers[:, degree // 2 - 1 : degree // 2 + 1].sum(axis=1)
        ratio = last / np.maximum(np.maximum(middle, last), 1e-300)
        decay = np.where(last > noise, np.minimum(ratio ** (1 / (degree - degree // 2)), _SLOWEST_DECAY), 0.0)
        return last * np.maximum(4 * decay / (1 - decay), 1.0), decay
