"""The exact filter of a linear Gaussian model.

The hidden factors, the signals and the integrals of the intensities are jointly normal over any step. Weighting by
survival shifts their mean and leaves them normal, and so does conditioning on the signals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.contracts.errors import ModelError
from thiele.contracts.expressions.queries import derivative
from thiele.contracts.expressions.tree import TIME
from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters.laws.rules import normal_rule
from thiele.solvers.hidden.filters.model.setting import Setting
from thiele.solvers.hidden.filters.model.trees import Program
from thiele.solvers.hidden.filters.protocol import Filter

_TERMS = 10
_NODES = {1: 12, 2: 6, 3: 4}


class Linear:
    """The state is the drivers, then the integral of each risky intensity, then the constant 1."""

    def __init__(self, setting: Setting) -> None:
        self.setting, names = setting, list(setting.drivers)
        rows = [*setting.drifts.values(), *setting.risky.values()]
        coefficients = ([*(derivative(tree, name) for name in names), tree] for tree in rows)
        self._program = Program(list(setting.volatilities.values()), *coefficients)
        self._correlation = setting.correlation(names, names)
        self.depends_on_time = any(TIME in tree.names for tree in (*rows, *setting.volatilities.values()))

    def moves(self, years: Floats, widths: Floats) -> tuple[Floats, Floats]:
        """For each step, the state's transition matrix and the covariance that it gains."""
        setting, size = self.setting, len(self.setting.drivers)
        origin = dict.fromkeys(setting.drivers, np.zeros(()))
        time = setting.elapsed + years + widths / 2
        with np.errstate(all="ignore"):
            volatilities, *rows = self._program(origin | {TIME: time})
        rates, noise = np.zeros((2, len(time), len(rows) + 1, len(rows) + 1))
        for at, row in enumerate(rows):
            for column, value in zip([*range(size), -1], row, strict=True):
                rates[:, at, column] = value
        rates[(time < 0) | (time >= setting.term), size:] = 0.0
        stds = np.stack(np.broadcast_arrays(time, *volatilities)[1:], axis=-1)
        noise[:, :size, :size] = stds[:, :, None] * self._correlation * stds[:, None, :]
        sound = np.isfinite(rates + noise).all(axis=(1, 2)) & stds[:, len(setting.names) :].all(axis=1)
        if not sound.all():
            setting.fail(time[sound.argmin()] - setting.elapsed, origin)
        return _flow(rates * widths[:, None, None], noise * widths[:, None, None], size)


def _flow(rates: Floats, noise: Floats, size: int) -> tuple[Floats, Floats]:
    """By a series on a short step, which is then doubled. That is stable however fast a factor reverts."""
    doublings = int(np.ceil(np.log2(max(8 * np.abs(rates[:, :size, :size]).sum(axis=2).max(initial=0.0), 1.0))))
    rates, noise = rates / 2.0**doublings, noise / 2.0**doublings
    term, transition, covariance = rates, np.eye(rates.shape[1]) + rates, noise
    for order in range(2, _TERMS):
        term, noise = term @ rates / order, rates @ noise / order
        noise = noise + noise.mT
        transition, covariance = transition + term, covariance + noise
    with np.errstate(all="ignore"):
        for _ in range(doublings):
            transition, covariance = transition @ transition, transition @ covariance @ transition.mT + covariance
    return transition, covariance


@dataclass(frozen=True, eq=False)
class Gaussian(Filter):
    """`state` holds the means of the drivers by path, and `spread` their covariance, which all paths share."""

    setting: Setting
    linear: Linear
    state: Floats
    spread: Floats
    evidence: Floats

    @classmethod
    def normal(cls, setting: Setting, mean: Floats, covariance: Floats) -> Self:
        extra = (0, len(setting.signals))
        return cls(setting, Linear(setting), np.pad(mean, extra)[:, None], np.pad(covariance, extra), np.zeros(1))

    @property
    def means(self) -> Floats:
        return self.state[: len(self.setting.names)]

    @property
    def covariance(self) -> Floats:
        return self.spread[: len(self.setting.names), : len(self.setting.names)]

    def nodes(self) -> tuple[dict[str, Floats], Floats]:
        offsets, weights = normal_rule(self.covariance, _NODES.get(len(self.means), 3))
        levels = self.means[:, :, None] + offsets[:, None]
        return dict(zip(self.setting.names, levels, strict=True)), np.broadcast_to(weights, levels.shape[1:])

    def take(self, paths: Ints) -> Self:
        return replace(self, state=self.state[:, paths], evidence=self.evidence[paths])

    def at(self, levels: Levels) -> Self:
        """With the signals at these levels."""
        known = [self.setting.coordinate(name, levels[name]) for name in self.setting.signals]
        return replace(self, state=np.stack(np.broadcast_arrays(*self.means, *known)))

    def step(
        self, years: float, width: float, before: Levels, after: Levels, counts: Floats, moves: Floats | None = None
    ) -> Self:
        if moves is not None:
            for at in self.setting.risky:
                self.event(years, before, [at], moves[at])
        (transition,), (noise,) = self.linear.moves(np.array([years]), np.array([width]))
        signals = np.arange(len(self.means), len(self.state))
        return self.at(before).moved(transition, noise, counts).given(signals, self.at(after).state[signals])

    def moved(self, transition: Floats, noise: Floats, counts: Floats) -> Self:
        size, at_risk = len(self.state), np.asarray(counts).reshape(len(counts), -1)[self.setting.sources]
        carry = transition[:-1, :size]
        state, spread = carry @ self.state + transition[:-1, -1:], carry @ self.spread @ carry.T + noise[:-1, :-1]
        shift = spread[:, size:] @ at_risk
        evidence = self.evidence - (at_risk * (state[size:] - shift[size:] / 2)).sum(axis=0)
        return type(self)(self.setting, self.linear, state[:size] - shift[:size], spread[:size, :size], evidence)

    def given(self, seen: Ints, values: Floats) -> Self:
        """The drivers at these positions are seen to have these values."""
        if not seen.size:
            return self
        across, surprise = self.spread[:, seen], values - self.state[seen]
        inverse = np.linalg.inv(among := across[seen])
        gain = across @ inverse
        spread = self.spread - gain @ across.T
        spread[seen] = spread[:, seen] = 0.0
        fit = (surprise * (inverse @ surprise)).sum(axis=0) + np.linalg.slogdet(2 * np.pi * among)[1]
        state = self.state + gain @ surprise
        return type(self)(self.setting, self.linear, state, (spread + spread.T) / 2, self.evidence - fit / 2)

    def event(self, years: float, levels: Levels, transitions: Sequence[int], sizes: Floats | float) -> Self:
        if np.any(sizes) and (risky := [at for at in transitions if at in self.setting.risky]):
            problem = (
                "a transition at a hidden intensity leaves the law no longer normal; use --filter grid or particles"
            )
            raise ModelError(self.setting.contract.transitions[risky[0]].intensity.origin.says(problem))
        return self
