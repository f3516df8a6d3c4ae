"""The filter of one hidden factor, on an even grid that follows the law's mean and spread.

Each node splits in three for the factor's own noise. The parts are shared among the nearest nodes of the next grid by a
quadratic spline, whose blur is the same everywhere and is taken off that noise. The mean and the variance stay exact,
however narrow the law becomes and however far it wanders.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters.laws.cloud import Cloud, reweighted
from thiele.solvers.hidden.filters.model.equation import Equation
from thiele.solvers.hidden.filters.model.setting import Setting

_NORMALS = np.sqrt(3) * np.array([-1.0, 0.0, 1.0]).reshape(1, 3, 1, 1)
_CHANCES = np.array([1, 4, 1]).reshape(3, 1, 1) / 6
_TINY = 1e-300
_NEGLIGIBLE = 1e-25
# Paths are stepped in runs whose nodes fit the processor's cache.
_NODES_A_RUN = 6000


def _reach(size: int) -> float:
    """In standard deviations each way."""
    return min(0.95 * float(np.sqrt(size)), 10.0)


class Grid(Cloud):
    @classmethod
    def normal(cls, setting: Setting, mean: Floats, covariance: Floats, size: int) -> Self:
        units = np.linspace(-_reach(size), _reach(size), size)[None]
        weights = np.exp(-(units**2) / 2)
        weights /= weights.sum()
        return cls(setting, Equation(setting), _placed(units, weights, mean, covariance)[None], weights, np.zeros(1))

    def step(
        self, years: float, width: float, before: Levels, after: Levels, counts: Floats, moves: Floats | None = None
    ) -> Self:
        paths, size = self.weights.shape
        if paths <= (run := max(_NODES_A_RUN // size, 1)):
            return self._stepped(years, width, before, after, counts, moves)
        parts = []
        for first in range(0, paths, run):
            some = np.arange(first, min(first + run, paths))
            start, end = (
                {name: np.broadcast_to(levels[name], paths)[some] for name in self.setting.observed}
                for levels in (before, after)
            )
            at_risk, moved = _of_paths(counts, some), None if moves is None else _of_paths(moves, some)
            parts.append(self.take(some)._stepped(years, width, start, end, at_risk, moved))
        points, weights = np.hstack([each.points for each in parts]), np.vstack([each.weights for each in parts])
        return replace(self, points=points, weights=weights, evidence=np.hstack([each.evidence for each in parts]))

    def _stepped(
        self, years: float, width: float, before: Levels, after: Levels, counts: Floats, moves: Floats | None
    ) -> Self:
        is_noisy = self.equation.is_noisy
        move = self.equation.move(
            years, width, before, after, counts, moves, self.points, _NORMALS if is_noisy else np.zeros(1)
        )
        weights, gained = reweighted(self.weights * _CHANCES if is_noisy else self.weights[None], move.gain, (0, 2))
        evidence = self.evidence + gained + move.shared.reshape(-1)
        if not is_noisy:
            return replace(self, points=move.nodes[0][None], weights=weights[0], evidence=evidence).renewed()
        points, weights = _gathered(move.nodes[0], weights, weights.shape[-1])
        return type(self)(self.setting, self.equation, points[None], weights, evidence)

    def resized(self, size: int) -> Self:
        points, weights = _gathered(self.points, self.weights[None], size)
        return replace(self, points=points[None], weights=weights)

    def fanned(self, paths: int, size: int) -> Self:
        return self.resized(size).take(np.zeros(paths, dtype=np.int64))

    def renewed(self) -> Self:
        """Without noise to fill the space between nodes, the log of the density is interpolated."""
        paths, size = self.weights.shape
        if paths > 1 or np.vdot(self.weights, self.weights) * size < 16:
            return self
        kept, places = np.flatnonzero(self.weights[0] > _NEGLIGIBLE), np.arange(size)
        first, last = max(kept[0] - 1, 0), min(kept[-1] + 1, size - 1)
        if last - first > 0.8 * size:
            return self
        finer = np.linspace(first, last, size)
        weights = np.exp(np.interp(finer, places, np.log(self.weights[0] + _TINY)))[None]
        weights /= weights.sum()
        points = _placed(np.interp(finer, places, self.points[0, 0]), weights, *_moments(self.points, self.weights))
        return replace(self, points=points[None], weights=weights)


def _of_paths(numbers: Floats, paths: Ints) -> Floats:
    return numbers[:, paths] if numbers.ndim > 1 and numbers.shape[1] > 1 else numbers


def _moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Of parts that run by kind, path and node."""
    mean = np.vecdot(points, weights).sum(axis=0)[:, None]
    offsets = points - mean
    return mean, np.vecdot(offsets * offsets, weights).sum(axis=0)[:, None]


def _placed(units: Floats, weights: Floats, mean: Floats, variance: Floats) -> Floats:
    offsets = units - np.vecdot(units, weights)[:, None]
    return np.asarray(mean + offsets * np.sqrt(variance / (np.vecdot(offsets * offsets, weights)[:, None] + _TINY)))


def _gathered(parts: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    paths, (mean, variance) = weights.shape[1], _moments(parts, weights)
    reach = _reach(size) * np.sqrt(variance)
    low = np.maximum(mean - reach, parts.min(axis=(0, 2))[:, None])
    spacing = np.maximum(np.minimum(mean + reach, parts.max(axis=(0, 2))[:, None]) - low, 1e-100) / (size - 3)
    places = (parts - low) / spacing
    if len(parts) == 3:
        centres, noise = (places[0] + places[2]) / 6 + places[1] * (2 / 3), (places[2] - places[0]) ** 2 / 12
        places = centres + (places - centres) * np.sqrt(1 - 0.25 / np.maximum(noise, 0.25))
    places = np.minimum(np.maximum(places, 0.0), size - 3)
    nearest = np.rint(places)
    cells = (nearest + np.arange(1, paths * size, size)[:, None]).astype(np.int64).reshape(-1)
    offsets, masses = (places - nearest).reshape(-1), weights.reshape(-1)
    moved = masses * offsets
    mass, first, second = (np.bincount(cells, each, paths * size) for each in (masses, moved, moved * offsets))
    found, aside, lean = 0.75 * mass - second, mass / 8 + second / 2, first / 2
    found[:-1] += (aside - lean)[1:]
    found[1:] += (aside + lean)[:-1]
    shared = np.maximum(found, 0.0).reshape(paths, size)
    return _placed(np.arange(size, dtype=float), shared, mean, variance), shared
