"""A contract as one who saw its hidden factors would model it, with today's doubt about their levels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.expressions.tree import Formula, number
from thiele.contracts.factors import Factor
from thiele.solvers.factors.paths import Draws, SobolDraws
from thiele.solvers.factors.risk.market import TradedMarket
from thiele.solvers.factors.risk.members import Holding, Member
from thiele.solvers.factors.risk.question import Question
from thiele.solvers.hidden.filters import Belief
from thiele.solvers.hidden.risk.coverage import followed_drivers
from thiele.solvers.hidden.seen import as_seen

_START_STREAM = 7
_MOST_NODES, _MOST_NODES_A_FACTOR = 1000, 12


def quadrature_of(belief: Belief) -> tuple[dict[str, Floats], Floats]:
    levels, weights = belief.nodes(int(np.clip(_MOST_NODES ** (1 / len(belief.names)), 2, _MOST_NODES_A_FACTOR)))
    return dict(levels), weights


def centred(contract: Contract, belief: Belief) -> Contract:
    """Every factor is observed, and the hidden ones start at their means. Their `start_std` widens any grid."""
    seen, stds = as_seen(contract), np.sqrt(np.maximum(np.diag(belief.covariance), 0.0))

    def moved(factor: Factor) -> Factor:
        if factor.name not in belief.names:
            return factor
        row, origin = list(belief.names).index(factor.name), factor.start.origin
        start, std = (Formula(number(float(each[row])), origin) for each in (belief.mean, stds))
        return replace(factor, start=start, start_std=std)

    return replace(seen, market=replace(seen.market, factors=tuple(map(moved, seen.market.factors))))


@dataclass(frozen=True)
class UncertainMarket(TradedMarket):
    """Paths start on the nodes of a quadrature, each as often as its weight says."""

    drivers: frozenset[str]
    nodes: tuple[dict[str, Floats], Floats]

    @cached_property
    def _bearing(self) -> frozenset[str]:
        return self.drivers

    def starts(self, draws: Draws) -> dict[str, Floats]:
        (levels, weights), random = self.nodes, draws.generator(_START_STREAM)
        points = draws.points if isinstance(draws, SobolDraws) else draws.count
        strata = random.permuted(np.tile(np.arange(points), (draws.count // points, 1)), axis=1).ravel()
        chosen = np.searchsorted(np.cumsum(weights)[:-1], (strata + random.random(draws.count)) / points)
        return {name: level[chosen] for name, level in levels.items()}


@dataclass(frozen=True, kw_only=True)
class FullInformation(Question):
    """The risk of one who is about to be shown the hidden factors of `hiding`. `contract` is its `centred` form."""

    hiding: Contract
    belief: Belief

    @cached_property
    def own(self) -> tuple[UncertainMarket, Holding]:
        market, holding = Question(self.contract, self.criteria, self.at, self.priced, self.request, self.forced).own
        known = market.contract, market.policy, market.end, market.priced
        return UncertainMarket(*known, followed_drivers(self.hiding), quadrature_of(self.belief)), holding

    @cached_property
    def members(self) -> dict[bool, Member]:
        """By whether any regression behind its reserves is the rough one."""
        market, holding = self.own
        return {rough: Member(holding, market, rough=rough) for rough in (False, True)}
