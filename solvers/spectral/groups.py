"""Policies that share a market, laid out for the grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.market import Asset
from thiele.contracts.policies import Policies
from thiele.solvers.chain.horizon import Moment, model_of
from thiele.solvers.chain.model import Model
from thiele.solvers.linked.dynamics import Dynamics
from thiele.solvers.linked.instruments import as_contract, options_on
from thiele.solvers.spectral.frame import Extent, Frame, extent_of
from thiele.solvers.spectral.grid import Grid

_LIFE_TOLERANCE = 1e-5


def market_dynamics(contract: Contract, asset: Asset, market: Policies, end: float, scale_nodes: int = 9) -> Dynamics:
    """The asset's law up to `end`. `market` is the one policy whose inputs the market's formulas use."""
    return Dynamics(Model(contract, market, np.zeros(1), np.array([end]), np.zeros(1)), asset, scale_nodes=scale_nodes)


@dataclass(frozen=True)
class Group:
    """`counts` has two rows, each of which gives the whole book: the same twice, or two independent samples.

    The product of the two rows' exposures is then the square of the book's, without bias.
    """

    contract: Contract
    asset: Asset
    market: Policies
    policies: Policies
    counts: Floats
    risk_is_priced: bool = False

    @cached_property
    def models(self) -> list[Model]:
        now = market_dynamics(self.contract, self.asset, self.market, 0.0).at_start
        moment = Moment(2, float(now.total_variance[0] + 2 * max(now.excess[0], 0.0)))
        model = model_of(self.contract, self.policies, 0.0, _LIFE_TOLERANCE, moment)
        return [model.take(slice(index, index + 1)) for index in range(len(model))]

    @cached_property
    def options(self) -> list[Model]:
        traded = options_on(self.asset, self.contract)
        return [model_of(*as_contract(option, self.contract, self.market)) for option in traded]

    @property
    def end(self) -> float:
        return max(float(model.horizon[0]) for model in self.models)

    def dynamics(self, level: int) -> Dynamics:
        end = max([self.end, *(float(option.horizon[0]) for option in self.options)])
        return market_dynamics(self.contract, self.asset, self.market, end, min(5 + 3 * level, 33))

    @cached_property
    def extent(self) -> Extent:
        return extent_of(self.dynamics(0), [*self.models, *self.options], risk_is_priced=self.risk_is_priced)

    @property
    def left_out(self) -> float:
        """The share of a risk that lies beyond the grid or the horizon."""
        return self.extent.left_out + max(float(model.tail[0]) for model in self.models)

    def frame(self, level: int, *, with_real: bool) -> Frame:
        """Each level doubles the grid."""
        extent = self.extent
        grid = Grid(extent.low, extent.high, extent.size << level, extent.powers)
        return Frame(self.dynamics(level), grid, with_real=with_real)
