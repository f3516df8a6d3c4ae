"""Groups of policies moved at random by their counts, so that a billion cost as little as one."""

from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.solvers.simulation.policies.passages import Passage


class Cohorts:
    """`counts` holds whole numbers of policies by state and cohort.

    Moves from one end of a step to the other follow their exact law. What is collected on the way has its exact mean
    given those moves and, if the passage has products, its exact covariance as a normal noise.
    """

    def __init__(self, passage: Passage, counts: Floats, random: np.random.Generator) -> None:
        self.counts, self._random = counts.copy(), random
        possible = np.where(passage.moves > 1e-100, passage.moves, np.inf)
        self._means, self._products = passage.means / possible, passage.products / possible
        self._leaving = passage.moves * (1 - np.eye(len(counts)))
        # Each policy that stays uses up some of its cohort's allowance, so a step without moves draws nothing.
        self._allowance = random.standard_exponential(counts.shape)

    @cached_property
    def _noise(self) -> Floats:
        """By step, start and end, a square root of the covariance of the streams."""
        means, products = self._means[: len(self._products)], self._products
        sizes = np.sqrt(np.abs(np.einsum("cc...->c...", products))) + 1e-140
        relative = (products - means[:, None] * means[None, :]) / sizes[:, None] / sizes[None, :]
        variances, directions = np.linalg.eigh(np.moveaxis(relative, (0, 1), (-2, -1)))
        roots = np.sqrt(np.where(variances > 1e-10, variances, 0.0))
        return np.asarray(np.moveaxis(sizes, 0, -1)[..., None] * directions * roots[..., None, :])

    def advance(self, step: int) -> Floats:
        """Move on by one step, and return what was collected by stream and cohort."""
        collected = np.zeros((len(self._means), self.counts.shape[1]))
        arrivals = []
        for source, staying in enumerate(self.counts):
            chances = self._leaving[step, source]
            if targets := np.flatnonzero(chances).tolist():
                cohorts, leavers = self._leavers(source, min(chances.sum(), 1.0))
                staying[cohorts] -= leavers
                shares = chances[targets] / chances.sum()
                split = self._random.multinomial(leavers, shares).T if len(targets) > 1 else [leavers]
                for target, moved in zip(targets, split, strict=True):
                    collected[:, cohorts] += self._collected(step, source, target, moved)
                    arrivals.append((target, cohorts, moved))
            if self._means[:, step, source, source].any():
                collected += self._collected(step, source, source, staying)
        for target, cohorts, moved in arrivals:
            self.counts[target, cohorts] += moved
        return collected

    def _leavers(self, source: int, chance: float) -> tuple[Ints, Ints]:
        """The cohorts in which some policies leave, and how many."""
        hazard = -np.log1p(-min(chance, 1 - 1e-16))
        counts, allowance = self.counts[source], self._allowance[source]
        needed = counts * hazard
        cohorts = np.flatnonzero(needed > allowance)
        after_first = np.maximum(counts[cohorts] - np.floor(allowance[cohorts] / hazard) - 1, 0)
        allowance -= needed
        allowance[cohorts] = self._random.standard_exponential(len(cohorts))
        return cohorts, 1 + self._random.binomial(after_first.astype(np.int64), chance)

    def _collected(self, step: int, source: int, target: int, counts: Floats | Ints) -> Floats:
        collected: Floats = self._means[:, step, source, target, None] * counts
        if len(self._products):
            noise = self._noise[step, source, target]
            for loading in noise.T[noise.any(axis=0)]:
                collected += loading[:, None] * (np.sqrt(counts) * self._random.standard_normal(len(counts)))
        return collected
