"""Averages linked amounts over paths of the price under the pricing measure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.simulation.market.dynamics import Dynamics
from thiele.solvers.simulation.market.paths import LOG_RANGE, Paths
from thiele.solvers.simulation.policies.payments import Claim
from thiele.solvers.simulation.sampling import GROUPS, LEAST_ERROR, group_means

Worth = Callable[[Floats], Floats]
# The figures wanted of a claim, one row each, given its worth as a function of the price, the prices and the node.
Views = Callable[[Worth, Floats, int], Floats]

# Past the most extreme path, prices are probed at these multiples of its log. Each is as rare as a path was, raised to
# the multiple before it.
_STRETCHES = np.array([[1.5], [2.0], [3.0], [4.0]])
_RARITIES = np.array([[1.0], [1.5], [2.0], [3.0]])


@dataclass(frozen=True)
class Position:
    """`sizes` of a claim, by grid (fine, coarse) and row, which count towards one `slot` of the results."""

    claim: Claim
    slot: int
    sizes: Floats


@dataclass(frozen=True)
class Priced:
    """`samples` is by grid, slot, row, view and group of paths.

    `unseen`, by slot, row and view, allows for prices that no path reached and for rounding.
    """

    samples: Floats
    unseen: Floats


def price(
    positions: Mapping[int, Sequence[Position]],
    shape: tuple[int, int, int],
    views: Views,
    dynamics: Dynamics,
    count: int,
    random: np.random.Generator,
) -> Priced:
    """The positions are listed by node, and `shape` counts the slots, rows and views."""
    priced = Priced(np.zeros((2, *shape, GROUPS)), np.zeros(shape))
    paths = Paths(dynamics, count, random, priced=True, power=1.0)
    for node in range(max(positions, default=-1) + 1):
        if node:
            paths.advance()
        if node not in positions:
            continue
        sample = _Sample(paths, dynamics.forwards[node])
        for position in positions[node]:
            seen = views(position.claim.worth, sample.prices, node)
            means, unseen = sample.average(seen, views(position.claim.unchecked_worth, sample.probes, node))
            priced.samples[:, position.slot] += np.multiply.outer(position.sizes, means)
            priced.unseen[position.slot] += np.multiply.outer(np.abs(position.sizes[0]), unseen)
    return priced


class _Sample:
    """The paths at one node. The part of a figure that is linear in the price has a known mean, and is taken out."""

    def __init__(self, paths: Paths, forward: float) -> None:
        logs, self._weights = paths.logs, paths.weights
        growth = np.exp(logs)
        self.prices = forward * growth
        self._controls = np.stack([self._weights, self._weights * growth])
        self._inverse = np.linalg.pinv(self._controls @ self._controls.T, rcond=1e-12, hermitian=True)
        self._luck = group_means(self._controls) - 1
        extremes = [logs.argmin(), logs.argmax()]
        far = np.exp(np.clip(_STRETCHES * logs[extremes], -LOG_RANGE, LOG_RANGE)).ravel()
        self.probes, self._far_controls = forward * far, np.stack([np.ones_like(far), far])
        self._chances = ((np.abs(self._weights[extremes]) / len(logs)) ** _RARITIES).ravel()

    def average(self, seen: Floats, probed: Floats) -> tuple[Floats, Floats]:
        weighted = seen * self._weights
        line = weighted @ self._controls.T @ self._inverse
        means = group_means(weighted) - line @ self._luck
        unseen = np.abs(probed - line @ self._far_controls) @ self._chances
        return means, unseen + LEAST_ERROR * np.abs(means).mean(axis=-1)
