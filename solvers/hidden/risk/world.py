"""The true world on each path, and the filters of those who see only its prices and transitions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.factors.paths import Draws, Noise, Paths
from thiele.solvers.factors.risk.outlook import Outlook
from thiele.solvers.factors.trading.world import World
from thiele.solvers.hidden.filters import Belief
from thiele.solvers.hidden.risk.cohorts import WatchedCohorts
from thiele.solvers.hidden.risk.rules import condensed
from thiele.solvers.hidden.risk.setting import FullInformation
from thiele.solvers.hidden.risk.watching import PathFilter

_POLICY_STREAM = 8


@dataclass(frozen=True)
class View:
    """All the policies held, at some levels of the hidden factors. The axes are path and node; money is discounted.

    `loadings` is the reserve's covariance rate with the asset's Brownian motion, and `deltas` the part of it that
    comes from the price alone. `premia` is the asset's excess drift for each unit of volatility.
    """

    weights: Floats
    reserves: Floats
    loadings: Floats
    deltas: Floats
    premia: Floats

    def mean(self, values: Floats) -> Floats:
        return np.asarray((self.weights * values).sum(axis=1))

    def with_premia(self, values: Floats) -> Floats:
        """The covariance with the risk premium."""
        return self.mean(values * (self.premia - self.mean(self.premia)[:, None]))


class HiddenWorld(World):
    """`filters` holds the pricing filter under True and the real-world one under False, as `beliefs` does.

    If it is `weighted`, means must use the cohorts' `survival`. That has less noise, but gives no law of the costs.
    """

    def __init__(
        self,
        question: FullInformation,
        nodes: Floats,
        draws: Draws,
        beliefs: Mapping[bool, Belief],
        *,
        rough: bool = False,
        weighted: bool = False,
    ) -> None:
        market, holding = question.own
        super().__init__(market, holding, nodes, draws.count, 0)
        self.member = question.members[rough]
        self.hidden, self._rough, self.priced = list(question.belief.names), rough, market.priced
        self.paths = Paths(Noise(market.system, nodes, draws), market.starts(draws))
        first, random = holding.counts[0], draws.generator(_POLICY_STREAM)
        is_alone = bool(first[self.member.states].sum() <= 1)
        watched = WatchedCohorts(holding.system, first, draws.count, random, spared=weighted and is_alone)
        self.cohorts: WatchedCohorts = watched
        self.filters = {
            priced: PathFilter.of(belief, watched, is_alone=is_alone, rough=rough) for priced, belief in beliefs.items()
        }

    @property
    def observed(self) -> dict[str, Floats]:
        return {name: level for name, level in self.paths.levels.items() if name not in self.hidden}

    def _advance(self, start: float, end: float) -> None:
        before = self.observed
        super()._advance(start, end)
        for each in self.filters.values():
            each.step(start, end - start, before, self.observed)

    @property
    def price(self) -> Floats:
        """The asset's, discounted."""
        return self.discount * self.paths.levels[self._market.system.assets[0].name]

    @property
    def volatility(self) -> Floats:
        scene = self._market.system.at(self.paths.years + INSTANT, self.paths.levels)
        return scene.of(self._market.system.assets[0].volatility) + np.zeros(self._count)

    def units(self, loadings: Floats) -> Floats:
        """Of the asset, by instrument and path, that have this loading on its Brownian motion."""
        own = self.price * self.volatility
        return np.asarray(loadings / np.where(own == 0, np.inf, own))[None]

    def filtered(self, priced: bool) -> View:
        return self.view(*condensed(*self.filters[priced].law.nodes(), rough=self._rough))

    def at_levels(self, levels: Mapping[str, Floats]) -> View:
        single = {name: np.broadcast_to(levels[name], self._count)[:, None] for name in self.hidden}
        return self.view(single, np.ones((self._count, 1)))

    def view(self, hidden: Mapping[str, Floats], weights: Floats) -> View:
        """Only paths with a policy left are read."""
        found, held = np.zeros((4, *weights.shape)), np.flatnonzero(self.cohorts.counts.any(axis=0))
        if len(held):
            size, system, years = weights.shape[1], self._market.system, self.paths.years
            levels = {name: np.repeat(level[held], size) for name, level in self.observed.items()}
            levels |= {name: level[held].ravel() for name, level in hidden.items()}
            outlook = Outlook(self._layout, years, levels, len(held) * size)
            exposure, scene = self.member.exposure(outlook, self.member.reserves), system.at(years + INSTANT, levels)
            each = exposure.values, outlook.covariances(exposure.loadings, priced=False)[:, 0], exposure.loadings[:, 0]
            counts = np.repeat((self.discount * self.cohorts.counts)[:, held], size, axis=1)
            found[:3, held] = (np.array(each) * counts).sum(axis=1).reshape(3, -1, size)
            name = system.assets[0].name
            volatility = scene.volatilities[name] + np.zeros(outlook.count)
            premia = (scene.drifts[name] - scene.short_rate) / np.where(volatility == 0, np.inf, volatility)
            found[3, held] = premia.reshape(-1, size)
        return View(weights, *found)
