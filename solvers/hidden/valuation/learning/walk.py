"""The observed drivers on a batch of paths, and on each path the weights of the policy's states and the hidden levels.

The main rows of weights are normalised as if only survival were seen, which is exact with one live state. With several,
a second set of rows follows a drawn history of the policy, and its payments count for as much as the main rows'
normalisers have been wrong for that history. So the noise of the transitions enters only that small correction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.paths import Flows, Noise, Paths
from thiele.solvers.factors.scene import Scene
from thiele.solvers.hidden.valuation.learning.cohort import Cohort
from thiele.solvers.hidden.valuation.learning.nodes import Nodes
from thiele.solvers.hidden.valuation.learning.world import World

_TINY = 1e-300
# A history's weights carry the share by which it counts, and would lose their shape if that were 0.
_LEAST_SHARE = 1e-30


@dataclass(frozen=True)
class Starts:
    """The observed `levels` by start; the `hidden` levels by factor, point and start; `weights` by point and start."""

    levels: Mapping[str, Floats]
    hidden: Floats
    weights: Floats


class Walk:
    """To `Flows` it is a set of paths whose levels have the axes node, start and path.

    It takes every `stride`-th of the noise's times and of the `nodes`. Euler's steps leave a bias of the first order.
    """

    def __init__(self, world: World, noise: Noise, nodes: Sequence[Nodes], stride: int, starts: Starts) -> None:
        self._world, self._nodes, self._starts, self._count = world, nodes[::stride], starts, noise.count
        self._paths = Paths(noise, {name: level[:, None] for name, level in starts.levels.items()}, stride)
        self._normals = noise.normals(stride)

    @property
    def node(self) -> int:
        return self._paths.node

    @property
    def years(self) -> float:
        return self._paths.years

    @property
    def levels(self) -> dict[str, Floats]:
        hidden = dict(zip(self._world.hidden, self._nodes[self.node].levels[..., None, None], strict=True))
        return {name: level[None] for name, level in self._paths.levels.items()} | hidden

    def reset(self) -> None:
        self._paths.reset()

    def worths(self, first: Floats, cohort: Cohort | None, histories: np.random.Generator | None) -> Floats:
        """By payment, row, start and path. Each row of `first` gives the live states' probabilities."""
        starts, system = self._starts, self._world.system
        belief = self._nodes[0].sharing(list(starts.hidden)) @ starts.weights.reshape(-1)
        shape = (len(first), starts.weights.shape[1], self._count)
        first = np.concatenate([first, first * _LEAST_SHARE]) if histories else first
        weights = first[:, :, None, None, None] * belief.reshape(-1, shape[1], 1) + np.zeros(self._count)
        self._flows, self._cohort, self._histories = Flows(system, self._paths.times, weights), cohort, histories
        self._ratios, self._shares = np.ones(shape), np.full(shape, _LEAST_SHARE)
        totals = np.zeros((len(system.contract.payments), len(first), *shape[1:]))
        for payment, worth in self._flows.along(cast(Paths, self)):
            totals[payment] += worth.sum(axis=1)
        return np.asarray(totals.reshape(len(totals), -1, *shape).sum(axis=1))

    def advance(self) -> None:
        world, chain, rows = self._world, self._flows.chain, len(self._ratios)
        begin, end = self._paths.times[self.node : self.node + 2].tolist()
        middle, width, levels, normals = (begin + end) / 2, end - begin, self.levels, next(self._normals)[0]
        scene, moves = world.system.at(middle, levels), np.sqrt(width) * np.array([normals[n] for n in world.noises])
        weights = chain.probabilities
        if self._histories:
            weights = np.concatenate([weights[:rows], _in_one_state(weights[rows:], self._histories)])
        if self._cohort:
            sides = (self._nodes[0].size,) * len(world.hidden)
            told = self._cohort.likelihood(weights[:rows].sum(axis=1), scene, width, sides)
            weights = (weights.reshape(-1, rows, *weights.shape[1:]) * told[:, None]).reshape(weights.shape)
        weights = self._weighed(weights, self._likelihood(scene, width, moves))

        drifts = scene.drifts
        ahead = world.system.at(middle, levels | {n: levels[n] + width * drifts[n] for n in world.hidden}).drifts
        moved = [
            np.broadcast_to(
                levels[name] + width * (drifts[name] + ahead[name]) / 2 + scene.volatilities[name] * shift,
                weights.shape[2:],
            )
            for name, shift in zip(world.hidden, world.loadings @ moves, strict=True)
        ]
        self._paths.advance()
        sharing, blur = self._nodes[self.node].sharing(moved), self._blur(middle, width)
        shared = [blur @ (sharing @ each).reshape(len(blur), -1) for each in weights.reshape(-1, sharing.shape[1])]
        chain.probabilities = np.array(shared).reshape(weights.shape)

    def _likelihood(self, scene: Scene, width: float, moves: Floats) -> Floats:
        """Of the observed moves, at each node."""
        premia, logs = self._world.premia(scene), np.zeros((1, 1, 1))
        for row, premium, move in zip(self._world.precision, premia, moves, strict=True):
            tilt = sum((entry * each for entry, each in zip(row, premia, strict=True)), np.zeros(()))
            logs = logs + tilt * (move - premium * (width / 2))
        return np.asarray(np.exp(logs - logs.max(axis=0)))

    def _weighed(self, weights: Floats, likelihood: Floats) -> Floats:
        rows, masses = len(self._ratios), weights.sum(axis=(1, 2))
        weights = weights * likelihood
        means = weights.sum(axis=(1, 2)) / np.where(masses == 0, 1.0, masses)
        means = np.clip(means, np.maximum(likelihood.min(axis=0), _TINY), 1.0)
        factors = 1 / means
        if self._histories:
            self._ratios = self._ratios * means[rows:] / means[:rows]
            shares = np.where(self._ratios == 1, _LEAST_SHARE, 1 - self._ratios)
            factors[rows:] *= shares / self._shares
            self._shares = shares
        weights *= factors[:, None, None]
        return weights

    def _blur(self, years: float, width: float) -> Floats:
        """The matrix by which the noise that nobody sees spreads the weights."""
        world, nodes = self._world, self._nodes[self.node]
        scene = world.system.at(years, dict(zip(world.hidden, nodes.levels, strict=True)))
        points, weights = world.unseen_noise
        stds = [np.sqrt(width) * scene.of(each.volatility) for each in world.factors]
        moved = [(x + std * z[:, None]).reshape(-1) for x, std, z in zip(nodes.levels, stds, points, strict=True)]
        size = nodes.levels.shape[1]
        return np.asarray(weights @ nodes.sharing(moved).toarray().reshape(size, len(weights), size))


def _in_one_state(weights: Floats, generator: np.random.Generator) -> Floats:
    """Draws a state for each row and path. All starts get the first one's, which keeps the figures smooth in them."""
    masses = np.abs(weights[:, :, :, 0].sum(axis=2)) + _TINY
    chances = masses / masses.sum(axis=1, keepdims=True)
    drawn = (np.cumsum(chances, axis=1)[:, :-1] < generator.random(chances.shape[-1])).sum(axis=1, keepdims=True)
    return np.asarray(weights * ((np.arange(weights.shape[1])[:, None] == drawn) / chances)[:, :, None, None])
