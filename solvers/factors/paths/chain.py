"""Kolmogorov's forward equation on every path, for rates that are held still for a while."""

from collections.abc import Sequence

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.paths.diffusion import growth
from thiele.solvers.factors.scene import Scene
from thiele.solvers.factors.system import System

_SERIES_REACH = 2.0
_SERIES_TOLERANCE = 1e-10


class Chain:
    """`probabilities` has the axes row, state and those of the paths. `first` gives each row's at the start.

    The states must include all from which they can be reached. If `discounted`, they carry the discount factor.
    """

    def __init__(
        self, system: System, first: Floats, states: Sequence[int] | None = None, *, discounted: bool = False
    ) -> None:
        self.states = tuple(system.model.live_states if states is None else states)
        self.probabilities, self._discounted = first[..., None] if first.ndim == 2 else first, discounted
        place = {state: index for index, state in enumerate(self.states)}
        self._moves = [
            (index, place[each.source], place.get(each.target))
            for index, each in enumerate(system.contract.transitions)
            if each.source in place
        ]

    def hold(self, scene: Scene, width: float) -> Floats:
        """Move on. Gives the expected years spent in each state, discounted as the probabilities are."""
        spent, self.probabilities = self.outlook(scene, width, discounted=self._discounted)
        return spent

    def outlook(self, scene: Scene, width: float, *, discounted: bool) -> tuple[Floats, Floats]:
        """What `hold` would give, and the probabilities that it would leave."""
        staying = [-width * scene.discount_rate if discounted else np.zeros(())] * len(self.states)
        links = []
        for index, source, target in self._moves:
            expected = scene.intensities[index] * width
            staying[source] = staying[source] - expected
            if target is not None:
                links.append((source, target, expected))
        shape = np.broadcast_shapes((1,), *(each.shape for each in staying))
        start = _with_axes(self.probabilities, len(shape))
        diagonal = _with_axes(np.stack([np.broadcast_to(each, shape) for each in staying])[None], start.ndim - 2)
        with np.errstate(over="ignore", invalid="ignore"):
            if links:
                mean, change = _Generator(diagonal, links).applied(start)
                return mean * width, start + change
            mean = start * growth(diagonal)
            return mean * width, start + mean * diagonal


def _with_axes(values: Floats, path_axes: int) -> Floats:
    return np.expand_dims(values, tuple(range(2, 4 + path_axes - values.ndim)))


def _product(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij...,jk...->ik...", left, right))


class _Generator:
    """A matrix A of rates times years: its diagonal, and the other entries as source, target and value."""

    def __init__(self, diagonal: Floats, links: list[tuple[int, int, Floats]]) -> None:
        self._diagonal, self._links = diagonal, links
        sizes = np.abs(diagonal[0]).reshape(diagonal.shape[1], -1).max(axis=1)
        for source, _, value in links:
            sizes[source] += np.abs(value).max()
        self._norm = float(sizes.max())

    def applied(self, start: Floats) -> tuple[Floats, Floats]:
        """The mean of start exp(u A) over u from 0 to 1, and start (exp(A) - 1)."""
        size, is_shared = self._diagonal.shape[1], self._diagonal[0, 0].size < start[0, 0].size
        if self._norm <= _SERIES_REACH and not is_shared:
            return self._series(start)
        halvings = max(int(np.ceil(np.log2(2 * self._norm + 1e-300))), 0)
        share = 0.5**halvings
        links = [(source, target, value * share) for source, target, value in self._links]
        small = _Generator(self._diagonal * share, links)
        mean, change = small._series(_with_axes(np.eye(size), self._diagonal.ndim - 2))
        # Squaring exp(A) - 1, not exp(A), keeps slow rates that rounding would lose beside one of 1e15.
        for _ in range(halvings):
            mean, change = mean + _product(change, mean) / 2, 2 * change + _product(change, change)
        return _product(start, mean), _product(start, change)

    def _times(self, rows: Floats) -> Floats:
        product = rows * self._diagonal
        for source, target, value in self._links:
            product[:, target] += rows[:, source] * value
        return product

    def _series(self, start: Floats) -> tuple[Floats, Floats]:
        terms, left_out = 1, self._norm / 2
        while left_out > _SERIES_TOLERANCE:
            terms += 1
            left_out *= self._norm / (terms + 1)
        mean = start
        for order in range(max(terms, 2), 1, -1):
            mean = self._times(mean)
            mean *= 1 / order
            mean += start
        return mean, self._times(mean)
