"""A law as weighted nodes, which the grid and the particles renew in their own ways."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters.model.equation import Equation
from thiele.solvers.hidden.filters.model.setting import Setting
from thiele.solvers.hidden.filters.protocol import Filter


@dataclass(frozen=True, eq=False)
class Cloud(Filter):
    """`points` run by factor, path and node. Each path's `weights` add up to 1, so nothing underflows."""

    setting: Setting
    equation: Equation
    points: Floats
    weights: Floats
    evidence: Floats

    @abstractmethod
    def resized(self, size: int) -> Self:
        """The same law with this many nodes on each path."""

    @abstractmethod
    def renewed(self) -> Self:
        """With fresh nodes if the weights have gathered on too few."""

    @abstractmethod
    def fanned(self, paths: int, size: int) -> Self:
        """The law of the only path on each of many, whose mixture is to be taken later."""

    def nodes(self) -> tuple[dict[str, Floats], Floats]:
        named = zip(self.setting.names, self.points, strict=True)
        return {name: self.equation.within(name, each) for name, each in named}, self.weights

    def take(self, paths: Ints) -> Self:
        return replace(self, points=self.points[:, paths], weights=self.weights[paths], evidence=self.evidence[paths])

    def pooled(self, shares: Floats) -> Self:
        """One path with the mixture of the laws."""
        points, weights = self.points.reshape(len(self.points), 1, -1), (self.weights * shares[:, None]).reshape(1, -1)
        return replace(self, points=points, weights=weights, evidence=np.zeros(1))

    def intensity(self, years: float, levels: Levels, transitions: Sequence[int]) -> Floats:
        """Of these transitions together, at each node. One that is negative gives them no chance."""
        formulas = (self.setting.contract.transitions[at].intensity for at in transitions)
        return np.maximum(sum((self.at_nodes(each, years, levels)[0] for each in formulas), 0 * self.weights), 0.0)

    def event(self, years: float, levels: Levels, transitions: Sequence[int], sizes: Floats | float) -> Self:
        """A path that gives it no chance keeps its law, and its evidence is minus infinity."""
        if self.setting.risky.keys().isdisjoint(transitions) or not np.any(sizes):
            return self
        intensity, powers = self.intensity(years, levels, transitions), np.asarray(sizes)[..., None]
        is_possible = (intensity * self.weights).any(axis=-1, keepdims=True)
        with np.errstate(all="ignore"):
            gain = np.where(is_possible & (powers != 0), powers * np.log(intensity), 0.0)
        weights, evidence = reweighted(self.weights, gain, (-1,))
        evidence = np.where((is_possible | (powers == 0))[:, 0], self.evidence + evidence, -np.inf)
        return replace(self, weights=weights, evidence=evidence).renewed()


def reweighted(weights: Floats, gain: Floats, axes: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The weights times exp(gain), scaled to add up to 1 over the axes, and the log of the scale."""
    gain = np.where(weights > 0, gain, -np.inf)
    most = gain.max(axis=axes, keepdims=True)
    weights = weights * np.exp(gain - most)
    total = weights.sum(axis=axes, keepdims=True)
    return weights / total, (most + np.log(total)).reshape(-1)
