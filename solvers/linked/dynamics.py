"""An asset's law over time.

The exponent of the log of the discounted price is a sum of rates, which depend on time, times fixed functions of z:

    variance * z (z - 1) / 2  +  sum of weight * kappa(z)  -  sum of premium * weight * gamma(z)

The last sum is the change to the minimal martingale measure. The real world has `excess` * z in its place. The sums
run over the jump law at several scales, and the weights interpolate between those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Complexes, Floats, Ints
from thiele.contracts.errors import ModelError
from thiele.contracts.expressions.tree import TIME, Formula
from thiele.contracts.market import Asset
from thiele.solvers.chain.accumulated import Accumulated
from thiele.solvers.chain.mesh import INSTANT, Mesh
from thiele.solvers.chain.model import Model
from thiele.solvers.chain.points import Points
from thiele.solvers.linked.scales import ScaledLaws
from thiele.solvers.ode.rules import gauss

# Smaller excess returns are rounding in a drift that was meant to be the short rate.
_NO_EXCESS = 1e-14


@dataclass(frozen=True)
class Rates:
    """The rates at some times, or their integrals; `rows` has one row a rate."""

    rows: Floats

    def take(self, which: Ints | int) -> "Rates":
        return Rates(self.rows[:, which])

    @property
    def excess(self) -> Floats:
        """The real-world return above the short rate."""
        return np.asarray(self.rows[0])

    @property
    def total_variance(self) -> Floats:
        """Of the diffusion and the jumps together: k."""
        return np.asarray(self.rows[1])

    @property
    def premium(self) -> Floats:
        """The excess per unit of total variance: a."""
        return np.asarray(self.rows[2])

    @property
    def tradeoff(self) -> Floats:
        """The squared Sharpe ratio: a^2 k."""
        return np.asarray(self.rows[3])

    @property
    def coefficients(self) -> Floats:
        """The variance, the weights, and the weights times the premium."""
        return self.rows[4:]

    @property
    def variance(self) -> Floats:
        return np.asarray(self.rows[4])


class Dynamics:
    """For each policy of a model, from its start to `end`. The policies share the parameters of the jumps.

    `scale_nodes` is the number of scales at which the jump law is taken if its scale varies continuously.
    """

    def __init__(self, model: Model, asset: Asset, end: Floats | None = None, scale_nodes: int = 9) -> None:
        self.model, self.asset = model, asset
        self.end = np.maximum(model.horizon if end is None else end, model.start + 4 * INSTANT)
        interest = model.contract.market.interest
        timed = any(TIME in formula.names for formula in asset.dynamics_formulas())
        self.is_steady = not timed and (
            not asset.drift or (isinstance(interest, Formula) and TIME not in interest.names)
        )
        self.laws = ScaledLaws(asset.jumps, self._samples, scale_nodes)
        self.sampled = self.rates(self._samples)
        self.has_premium = bool(self.sampled.premium.any())

    @cached_property
    def mesh(self) -> Mesh:
        return self.model.market_mesh(self.asset.dynamics_formulas(), self.end)

    @cached_property
    def _samples(self) -> Points:
        """The first row starts with each policy's start; together they cover every time."""
        model = self.model
        if self.is_steady:
            return model.points(np.arange(len(model)), model.start[None])
        mesh, real = self.mesh, self.mesh.width > 0
        shares = np.concatenate([[1e-7], gauss(12)[0], [1 - 1e-7]])[:, None]
        return model.points(mesh.owner[real], mesh.start[real] + shares * mesh.width[real])

    def rates(self, points: Points) -> Rates:
        asset, shape = self.asset, points.years.shape
        variance = points.of(asset.volatility, signed=False) ** 2
        excess = points.of(asset.drift) - self.model.short_rate(points) if asset.drift else np.zeros(())
        excess = np.where(np.abs(excess) > _NO_EXCESS, excess, 0.0)
        weights = self.laws.weights(points)
        total = variance + sum(weight * each for weight, each in zip(weights, self.laws.variances, strict=True))
        premium = np.where(total > 0, excess / np.where(total > 0, total, 1.0), 0.0)
        listed = [excess, total, premium, premium * excess, variance, *weights, *(premium * each for each in weights)]
        rows = np.empty((len(listed), *shape))
        for index, row in enumerate(listed):
            rows[index] = row
        return Rates(rows)

    @cached_property
    def at_start(self) -> Rates:
        """Just after each policy's start."""
        if self.is_steady:
            return Rates(self.sampled.rows[:, 0])
        return self.rates(self.model.points(np.arange(len(self.model)), self.model.start + INSTANT))

    def accumulated(self, owner: Ints, years: Floats) -> Rates:
        """The integrals from each policy's start."""
        if self.is_steady:
            return Rates(self.at_start.rows[:, np.broadcast_to(owner, years.shape)] * (years - self.model.start[owner]))
        return Rates(self._integrals(owner, years))

    @cached_property
    def _integrals(self) -> Accumulated:
        return Accumulated(lambda owner, years: self.rates(self.model.points(owner, years)).rows, self.mesh)

    def basis(self, z: Complexes, *, priced: bool) -> Complexes:
        """The functions that `Rates.coefficients` multiply, one row each; without the real world's excess."""
        kappa = self.laws.exponents(z)
        changes = np.zeros_like(kappa)
        if priced and self.has_premium:
            with np.errstate(invalid="ignore"):
                changes = kappa + self.laws.variances[:, None] * z - self.laws.exponents(z + 1)
        return np.concatenate([[z * (z - 1) / 2], kappa, changes])

    def covariations(self, z: Complexes, *, priced: bool) -> Complexes:
        """Likewise for the covariance rate of e^{z x} with the price, relative to both."""
        once, plain = self.laws.exponents(z + 1), self.laws.exponents(z)
        changes = np.zeros_like(once)
        if priced and self.has_premium:
            changes = 2 * once - plain + self.laws.variances[:, None] - self.laws.exponents(z + 2)
        return np.concatenate([[z], once - plain, changes])

    def require_criterion(self, criterion: str) -> None:
        """Refuse a criterion that has no answer in this market."""
        if criterion == "martingale" and self.has_premium:
            self.laws.require_moment(3)
        if criterion == "mean-variance" and (self.sampled.excess * (self.sampled.total_variance <= 0)).any():
            problem = (
                "the asset has no risk, yet does not earn the short rate; give it a volatility, or leave out `drift`"
            )
            raise ModelError(self.asset.volatility.origin.says(problem))
