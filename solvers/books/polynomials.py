"""Sparse polynomials through Leja's points on the cube from -1 to 1 (Chkifa, Cohen and Schwab, 2014).

A set of degrees is an array of booleans, one axis a variable, that holds every lower degree with each that it holds.
Each degree has its own node, so the set grows only where the function needs it, and no value is ever thrown away.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np

from thiele.contracts.arrays import Bools, Floats, Ints

HIGHEST_DEGREE = 48

_FLOATS_IN_CACHE = 2**18
_QUICKEST_DECAY, _SLOWEST_DECAY = 0.1, 0.97


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    """The points, the largest size of each Newton polynomial, and the matrix from values to coefficients.

    Each point lies where the Newton polynomial of those before it is largest, so the ends come first.
    """
    candidates, product = np.cos(np.linspace(0, np.pi, 4097)), np.ones(4097)
    points, sizes = np.empty((2, HIGHEST_DEGREE + 1))
    for degree in range(HIGHEST_DEGREE + 1):
        best = np.argmax(np.abs(product))
        points[degree], sizes[degree] = candidates[best], abs(product[best])
        product *= 2 * (candidates - points[degree])
    differences = np.tril(np.linalg.inv(_newton(points, points).T))
    return points, sizes, differences


def _newton(at: Floats, points: Floats) -> Floats:
    """One row for each degree below the number of `points`."""
    basis = np.empty((len(points), len(at)))
    basis[0] = 1.0
    np.subtract(2 * at, 2 * points[:-1, None], out=basis[1:])
    for degree in range(2, len(points)):
        basis[degree] *= basis[degree - 1]
    return basis


def _along_axes(matrix: Floats, values: Floats) -> Floats:
    """Apply the corner of a matrix along every axis but the first."""
    for axis, size in enumerate(values.shape[1:], 1):
        values = (values.swapaxes(axis, -1) @ matrix[:size, :size].T).swapaxes(axis, -1)
    return values


def nodes_of(degrees: Ints) -> Floats:
    return _rule()[0][degrees]


def first_degrees(is_flat: Bools, affordable: float) -> Bools:
    """Every corner of the cube, and a total degree that is low unless many nodes are `affordable`."""
    axes = int((~is_flat).sum())
    total = max([8 - axes, 4, *(each for each in range(17) if math.comb(each + axes, axes) <= affordable)])
    degrees = np.indices([1 if flat else total + 1 for flat in is_flat])
    held: Bools = (degrees.sum(axis=0) <= total) | (degrees.max(axis=0) <= 1)
    return held


def closure(degrees: Ints) -> Bools:
    """The least set that holds these degrees, given as one row an axis."""
    held = np.zeros(degrees.max(axis=1) + 1, dtype=bool)
    held[tuple(degrees)] = True
    for axis in range(held.ndim):
        held = np.flip(np.logical_or.accumulate(np.flip(held, axis), axis=axis), axis)
    return held


@dataclass(frozen=True)
class Edge:
    """The highest `degrees` of each line of the set along `axis`.

    `doubts` says, by function and line, what the degrees past them may add: the size of the last two, and more where
    their `decay` is as slow as it is at a kink. Where a line ends in the noise of the values, no more can be gained.
    """

    axis: int
    degrees: Ints
    doubts: Floats
    decay: Floats
    is_noise: Bools


class Polynomial:
    """Through `values`, which has one row a function, at the nodes of `degrees`, which has one row an axis."""

    def __init__(self, degrees: Ints, values: Floats) -> None:
        self._degrees, self._held = degrees, closure(degrees)
        padded = np.zeros((len(values), *self._held.shape))
        padded[:, *degrees] = values
        self._coefficients = _along_axes(_rule()[2], padded) * self._held

    def __call__(self, points: Floats) -> Floats:
        outer, inner, matrix = self._layout
        rule, shape, functions = _rule()[0], self._held.shape, len(self._coefficients)
        values, run = np.empty((functions, points.shape[1])), max(256, _FLOATS_IN_CACHE // sum(matrix.shape))
        for first in range(0, points.shape[1], run):
            bases = [_newton(at, rule[:size]) for at, size in zip(points[:, first : first + run], shape, strict=True)]
            last = bases.pop(outer)
            if not bases:
                values[:, first : first + run] = self._coefficients @ last
                continue
            factors = (basis[degrees] for basis, degrees in zip(bases, inner, strict=True))
            products = reduce(np.multiply, factors) if len(bases) > 1 else bases[0]
            by_degree = (matrix @ products).reshape(functions, len(last), -1)
            values[:, first : first + run] = np.einsum("fdp,dp->fp", by_degree, last)
        return values

    @cached_property
    def _layout(self) -> tuple[int, tuple[Ints, ...], Floats]:
        """The longest axis, the degrees that are held along the others, and the coefficients as a matrix of the two."""
        outer = int(np.argmax(self._held.shape))
        held = self._held.any(axis=outer).reshape(np.delete(self._held.shape, outer).tolist() or [1])
        coefficients = np.moveaxis(self._coefficients, outer + 1, 1).reshape(-1, held.size)
        return outer, np.nonzero(held), np.ascontiguousarray(coefficients[:, held.reshape(-1)])

    def carried(self, errors: Floats) -> Floats:
        """For each function, how far errors at the nodes may move it: twice the most at some scattered points."""
        rule, _, differences = _rule()
        weights = self._held[None].astype(float)
        for axis, size in enumerate(self._held.shape):
            shape = [size if each == axis else 1 for each in range(self._held.ndim)]
            weights = weights * _newton(_scattered(axis), rule[:size]).T.reshape(-1, *shape)
        most: Floats = (errors @ np.abs(_along_axes(differences.T, weights)[:, *self._degrees]).T).max(axis=1)
        return np.asarray(np.maximum(2 * most, errors.max(axis=1)))

    def edges(self, noise: Floats) -> list[Edge]:
        sizes = np.abs(self._coefficients)
        for axis, size in enumerate(self._held.shape, 1):
            sizes = (sizes.swapaxes(axis, -1) * _rule()[1][:size]).swapaxes(axis, -1)
        return [self._edge(axis, sizes, noise) for axis, size in enumerate(self._held.shape) if size > 1]

    def _edge(self, axis: int, sizes: Floats, noise: Floats) -> Edge:
        lengths = self._held.sum(axis=axis, keepdims=True)
        degrees = np.array(np.nonzero(lengths))
        degrees[axis] = lengths[lengths > 0] - 1
        before = degrees.copy()
        before[axis] = np.maximum(degrees[axis] - 1, 0)
        ends, previous = sizes[:, *degrees], sizes[:, *before]

        layers = sizes.swapaxes(1, axis + 1).reshape(len(sizes), self._held.shape[axis], -1).max(axis=2)
        top = layers.shape[1] - 1
        last, middle = layers[:, -2:].max(axis=1), layers[:, top // 2 - 1 : top // 2 + 1].max(axis=1)
        ratio = last / np.maximum(np.maximum(middle, last), 1e-300)
        decay = np.where(last > noise, np.minimum(ratio ** (1 / (top - top // 2)), _SLOWEST_DECAY), 0.0)
        # A line may fall more slowly than the whole, and its last degree may be small by chance.
        usual = np.maximum(decay, _QUICKEST_DECAY)[:, None]
        own = np.clip(ends / np.maximum(previous, 1e-300), np.sqrt(usual), 1.0)
        following = np.maximum(ends * own, previous * usual**2)
        doubts = following * np.maximum(4 * usual / (1 - usual), 1.0)
        return Edge(axis, degrees, doubts, decay, np.maximum(ends, following) <= noise[:, None])


@cache
def _scattered(axis: int) -> Floats:
    return np.cos(np.pi * np.random.default_rng(axis).random(24))
