"""The market on the grid: how far the grid must reach, and the operators that act on its modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Complexes, Floats
from thiele.solvers.chain.model import Model
from thiele.solvers.chain.points import Points
from thiele.solvers.linked.dynamics import Dynamics, Rates
from thiele.solvers.linked.tails import Tails
from thiele.solvers.spectral.grid import Grid
from thiele.solvers.spectral.payoffs import growth_powers

_LEFT_OUT = 1e-11
_FURTHEST = 100.0


@dataclass(frozen=True)
class Extent:
    """The range of x, the payoffs' growth, a first size for the grid, and the share of a risk that lies beyond."""

    low: float
    high: float
    powers: tuple[float, float]
    size: int
    left_out: float


def forward_of(dynamics: Dynamics, model: Model, points: Points) -> Floats:
    """The price at x = 0."""
    growth = -model.log_discount(points.owner, points.years)
    return points.of(dynamics.asset.spot) * np.exp(np.clip(growth, -100, 100))


def extent_of(dynamics: Dynamics, models: Sequence[Model], *, risk_is_priced: bool) -> Extent:
    falling, rising = _powers(dynamics, models)
    extra = risk_is_priced and dynamics.has_premium
    for order in (2 * falling, 2 * rising + extra, rising + 1 + extra):
        dynamics.laws.require_moment(order)
    mesh = dynamics.mesh.no_wider_than(float(dynamics.end[0]) / 8)
    whole = Rates(np.abs(np.diff(dynamics.accumulated(mesh.owner, mesh.start).rows)).sum(axis=1))
    ends, left_out = [], _LEFT_OUT
    for side, power in ((-1, falling), (1, rising)):
        reach, furthest = 1e-3, _FURTHEST / max(abs(power), 1)
        for priced, tilt in ((False, 2 * power), (True, (1 + risk_is_priced) * power)):
            tails = Tails(dynamics, priced=priced)
            beyond = side * (tails.powers - tilt) > 0
            gaps = np.abs(tails.powers[beyond] - tilt)
            moments = tails.log_moments(whole.coefficients)[beyond]
            # The two measures follow each other along a path, so either may come on top of the other's drift.
            moments += whole.excess * np.abs(tails.powers[beyond]) + priced * whole.total_variance * abs(power) * gaps
            reach = max(reach, float(np.min((moments - np.log(_LEFT_OUT)) / gaps, initial=np.inf)))
            left_out = max(left_out, float(np.exp(np.min(moments - gaps * furthest, initial=0.0))))
        ends.append(side * min(reach, furthest))
    std = np.sqrt(max(float(whole.variance), float(whole.total_variance) / 16, 2e-7))
    size = 2 ** int(np.clip(np.ceil(np.log2(32 * (ends[1] - ends[0]) / std)), 9, 13))
    return Extent(ends[0], ends[1], (falling, rising), size, left_out)


def _powers(dynamics: Dynamics, models: Sequence[Model]) -> tuple[float, float]:
    found, name = [(0.0, 0.0)], dynamics.asset.name
    for model in models:
        for payment, dates in zip(model.contract.payments, model.dates, strict=True):
            if name in payment.amount.names:
                years = np.linspace(0, model.horizon[0], 17) if dates is None else dates.years
                points = model.points(np.zeros(len(years), dtype=np.int64), years)
                found.append(growth_powers(payment.amount, name, points, forward_of(dynamics, model, points)))
    return min(each[0] for each in found), max(each[1] for each in found)


class Frame:
    """Reserves are held under the pricing measure and, `with_real`, the real-world one too if that differs."""

    def __init__(self, dynamics: Dynamics, grid: Grid, *, with_real: bool) -> None:
        self.dynamics, self.grid = dynamics, grid
        self.has_jumps = bool(dynamics.laws)
        self.differs = bool(dynamics.sampled.excess.any())
        self.measures = (True, False) if with_real and self.differs else (True,)
        self._symbols: dict[tuple[str, bool], Complexes] = {}

    def accumulated(self, years: Floats) -> Rates:
        return self.dynamics.accumulated(np.zeros(years.shape[-1], dtype=np.int64), years)

    def rates(self, years: Floats) -> Rates:
        return self.dynamics.rates(self.dynamics.model.points(np.zeros(len(years), dtype=np.int64), years))

    def propagators(self, between: Rates) -> Complexes:
        """What each span of time multiplies the modes by. The axes are span, measure, and those of `grid.z`."""
        factors = np.concatenate([[between.excess], between.coefficients]).T
        exponents = (factors @ self._evolution).view(complex)
        return np.asarray(
            np.exp(exponents, out=exponents).reshape(len(factors), len(self.measures), *self.grid.z.shape)
        )

    @cached_property
    def _evolution(self) -> Floats:
        parts = [
            np.concatenate([[self.grid.z * (not priced)], self._symbol("single", priced)]) for priced in self.measures
        ]
        return np.stack(parts, axis=1).reshape(len(parts[0]), -1).view(float)

    def weights(self, since_start: Rates, *, priced: bool) -> Floats:
        """See `Grid.weights`."""
        exponent = np.tensordot(since_start.coefficients, self._symbol("square", priced), 1)
        return self.grid.weights(exponent if priced else exponent + since_start.excess * self.grid.square_z)

    def jump_symbol(self, kind: str, now: Rates, *, priced: bool) -> Complexes:
        """The jumps' generator on reserves (`single`) or products (`square`), or their covariance with the `price`."""
        return np.tensordot(now.coefficients[1:], self._symbol(kind, priced)[1:], 1)

    def jump_variance(self, now: Rates, *, priced: bool) -> float:
        return float(self.jump_symbol("own", now, priced=priced)[0].real)

    def _symbol(self, kind: str, priced: bool) -> Complexes:
        key = kind, priced and self.dynamics.has_premium
        if key not in self._symbols:
            z = {"square": self.grid.square_z, "own": np.ones(1, dtype=complex)}.get(kind, self.grid.z)
            functions = self.dynamics.covariations if kind in ("price", "own") else self.dynamics.basis
            self._symbols[key] = functions(z.ravel(), priced=priced).reshape(-1, *z.shape)
        return self._symbols[key]
