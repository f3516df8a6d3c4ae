"""Draws the price one step at a time, on all paths at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from thiele.contracts.arrays import Bools, Floats
from thiele.solvers.simulation.market.atoms import Moves
from thiele.solvers.simulation.market.dynamics import Dynamics, log_moves
from thiele.solvers.simulation.sampling import GROUPS

# Prices stay within this of the forward, in logs, so that amounts do not overflow.
LOG_RANGE = 100.0


@dataclass(frozen=True)
class _Jumps:
    """The jumps that are drawn over one step. Where `negative`, the measure's own rate is minus the one drawn."""

    sizes: Floats
    rates: Floats
    negative: Bools
    cumulative: Floats
    compensator: float
    sign_growth: float

    @classmethod
    def of(cls, moves: Moves, scale: float, tilt: float, power: float) -> "_Jumps":
        signed = moves.rates - tilt * (moves.rates * moves.shares)
        sizes = log_moves(scale * moves.shares)
        lift = np.exp(power * sizes / 2)
        rates = np.abs(signed) * lift * lift
        compensator, sign_growth = scale * float(signed @ moves.shares), -2 * signed[signed < 0].sum()
        return cls(sizes, rates, signed < 0, np.cumsum(rates[moves.frequent :]), compensator, sign_growth)


class Paths:
    """Under the real-world measure or, if `priced`, the minimal martingale measure; averages must use `weights`.

    A signed measure is drawn by its absolute value. With a `power`, two thirds of the paths start out under the measure
    weighted by that power of the price, and half of those leave it on the way. That tames the tails of long terms.
    """

    def __init__(
        self, dynamics: Dynamics, count: int, random: np.random.Generator, *, priced: bool, power: float = 0.0
    ) -> None:
        self._dynamics, self._random, self._priced, self._power = dynamics, random, priced, power
        self._jumps = lru_cache(maxsize=4)(lambda *key: _Jumps.of(dynamics.moves, *key))
        self.node, self._logs = 0, np.zeros(count)
        self._signs = np.ones(count)
        self._log_sign_growth = self._log_mean = 0.0
        self._lifted = self._lifted_at(0)
        self._settled = np.full(count, 1 - self._lifted / count)

    @property
    def logs(self) -> Floats:
        """The log of the price over the forward."""
        return np.clip(self._logs, -LOG_RANGE, LOG_RANGE)

    @property
    def prices(self) -> Floats:
        return np.asarray(self._dynamics.forwards[self.node] * np.exp(self.logs))

    @property
    def weights(self) -> Floats:
        mixture = self._settled + self._lifted / len(self._logs) * self._likelihood()
        return np.asarray(self._signs * np.exp(self._log_sign_growth) / mixture)

    def _likelihood(self) -> Floats:
        return np.exp(self._power * self.logs - self._log_mean)

    def _lifted_at(self, node: int) -> int:
        """How many of the paths are drawn with the power; the same number in each group."""
        nodes = self._dynamics.nodes
        gone = (nodes[node] - nodes[0]) / max(nodes[-1] - nodes[0], 1e-9)
        return int(len(self._logs) // GROUPS * (2 - gone) / 3) * GROUPS if self._power else 0

    def advance(self) -> None:
        step, steps, count = self.node, self._dynamics.steps, len(self._logs)
        width, lifted = self._dynamics.widths[step], self._lifted_at(step)
        if lifted < self._lifted:
            self._settled += (self._lifted - lifted) / count * self._likelihood()
            self._lifted = lifted
        # Rounding lets steps with equal coefficients share their tables.
        scale, tilt = round(steps.scale[step], 12), round(steps.tilt[step], 12) if self._priced else 0.0
        plain, variance = self._jumps(scale, tilt, 0.0), steps.variance[step] * width
        drift = ((0.0 if self._priced else steps.excess[step]) - plain.compensator) * width - variance / 2
        self._logs += self._random.normal(drift, np.sqrt(variance), count) if variance else drift
        self._log_sign_growth += plain.sign_growth * width
        self._jump(plain, width, lifted, count)
        if lifted:
            jumps = self._jumps(scale, tilt, self._power)
            self._logs[:lifted] += self._power * variance
            self._jump(jumps, width, 0, lifted)
            self._log_mean += (
                self._power * (drift + self._power * variance / 2) + (jumps.rates - plain.rates).sum() * width
            )
        self.node += 1

    def _jump(self, jumps: _Jumps, width: float, first: int, stop: int) -> None:
        random, frequent = self._random, self._dynamics.moves.frequent
        for kind in range(frequent):
            counts = random.poisson(jumps.rates[kind] * width, stop - first)
            self._logs[first:stop] += jumps.sizes[kind] * counts
            if jumps.negative[kind]:
                self._signs[first:stop] *= 1 - 2 * (counts % 2)
        if len(jumps.cumulative):
            total = jumps.cumulative[-1]
            paths = random.integers(first, stop, random.poisson(total * width * (stop - first)))
            kinds = frequent + np.searchsorted(jumps.cumulative, total * random.random(len(paths)))
            np.add.at(self._logs, paths, jumps.sizes[kinds])
            np.multiply.at(self._signs, paths[jumps.negative[kinds]], -1.0)
