"""The filter of any number of hidden factors, by particles.

Their noise is made to have exactly its mean and covariance, and none with the particles. Resampling keeps the law's
mean and covariance too. So chance enters only through the higher moments.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters.laws.cloud import Cloud, reweighted
from thiele.solvers.hidden.filters.laws.matching import loaded, mirrored, standardised, systematic
from thiele.solvers.hidden.filters.laws.rules import loadings_of
from thiele.solvers.hidden.filters.model.equation import Equation
from thiele.solvers.hidden.filters.model.setting import Setting

_LEAST_EFFECTIVE_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Particles(Cloud):
    """The random numbers follow from `seed` and the number of `steps` taken. Paths share them unless `independent`."""

    seed: int
    steps: int = 0
    independent: bool = False

    @classmethod
    def normal(cls, setting: Setting, mean: Floats, covariance: Floats, size: int, seed: int) -> Self:
        weights, loadings = np.full((1, size), 1 / size), loadings_of(covariance)
        normals = mirrored(np.random.default_rng([seed, 0, 2]), loadings.shape[1], 1, size)
        points = mean[:, None] + loadings @ standardised(normals, weights)[0][:, 0]
        return cls(setting, Equation(setting), points[:, None], weights, np.zeros(1), seed)

    def _normals(self, purpose: int, size: int) -> Floats:
        generator = np.random.default_rng([self.seed, self.steps, purpose])
        return mirrored(generator, len(self.points), len(self.weights) if self.independent else 1, size)

    def step(
        self, years: float, width: float, before: Levels, after: Levels, counts: Floats, moves: Floats | None = None
    ) -> Self:
        factors, _, size = self.points.shape
        normals = np.zeros(factors)
        if self.equation.is_noisy:
            normals = standardised([*self.points, *self._normals(0, size)], self.weights)[0][factors:]
        move = self.equation.move(years, width, before, after, counts, moves, self.points, normals)
        weights, gained = reweighted(self.weights, move.gain, (-1,))
        evidence = self.evidence + gained + move.shared.reshape(-1)
        points = np.stack(move.nodes)
        return replace(self, points=points, weights=weights, evidence=evidence, steps=self.steps + 1).renewed()

    def renewed(self) -> Self:
        size = self.weights.shape[1]
        is_worn = np.vecdot(self.weights, self.weights)[:, None] * size * _LEAST_EFFECTIVE_SHARE > 1
        if not is_worn.any():
            return self
        fresh = self.resized(size)
        points, weights = np.where(is_worn, fresh.points, self.points), np.where(is_worn, fresh.weights, self.weights)
        return replace(self, points=points, weights=weights)

    def resized(self, size: int) -> Self:
        """Copies of a particle are spread a little, since a factor without noise would never part them."""
        units, means, loadings = standardised(self.points, self.weights)
        order = np.argsort(units[0], axis=-1)
        picks = np.take_along_axis(order, systematic(np.take_along_axis(self.weights, order, -1), size, 0.5), -1)
        blur = 0.5 * size ** (-1 / (4 + len(units)))
        units = np.take_along_axis(units, picks[None], -1) + blur * self._normals(1, size) * units.any(
            -1, keepdims=True
        )
        weights = np.full((len(self.weights), size), 1 / size)
        return replace(self, points=means + loaded(loadings, standardised(units, weights)[0]), weights=weights)

    def fanned(self, paths: int, size: int) -> Self:
        points = self.resized(paths * size).points.reshape(-1, size, paths).swapaxes(1, 2)
        weights = np.full((paths, size), 1 / size)
        return replace(self, points=points, weights=weights, evidence=np.zeros(paths), independent=True)

    def pooled(self, shares: Floats) -> Self:
        return replace(super().pooled(shares), independent=False)
