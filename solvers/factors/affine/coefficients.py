"""The rates of a system as affine functions of y, the factors' distances from today's levels.

An affine function is an array whose first axis holds its value today and then its slope in each factor.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Bools, Floats
from thiele.contracts.expressions.queries import derivative, may_wiggle
from thiele.contracts.expressions.tree import TIME, Formula, number, substitute
from thiele.contracts.policies import ELAPSED
from thiele.solvers.chain.breaks import break_times, steep_times
from thiele.solvers.chain.mesh import Mesh
from thiele.solvers.chain.model import Model
from thiele.solvers.chain.points import Points
from thiele.solvers.factors.protocol import Request
from thiele.solvers.factors.system import Levels, System

ONLY = np.zeros(1, dtype=np.int64)
# An intensity this large comes from q = 1, which no factor softens.
SURE = 1e11

_WIDEST_STEP = 10.0
_WIDEST_WIGGLING_STEP = 0.25


class Coefficients:
    """Its figures mean something only for a system that `recognition` has found to be affine."""

    def __init__(self, system: System) -> None:
        self.system, self.names = system, system.names
        self.size = len(self.names)
        self.today = np.array([system.today[name] for name in self.names])
        # Factors are bounded only from below, so this far above today is inside their range.
        self.strides = np.maximum(np.abs(self.today), 1.0)
        self._correlation = system.correlation(self.names, self.names)

    def distances(self, levels: Levels) -> Floats:
        """By factor and place. A factor that is left out is at today's level."""
        found = np.zeros((self.size, max((np.size(each) for each in levels.values()), default=1)))
        for at, (name, today) in enumerate(self.system.today.items()):
            found[at] = np.clip(levels.get(name, today), *self.system.bounds.get(name, (-np.inf, np.inf))) - today
        return found

    def shocks(self, request: Request) -> Floats:
        """The distances of the shocks, by factor and shock."""
        found = [self.distances({name: np.asarray(level) for name, level in each.items()}) for each in request.shocks]
        return np.hstack([np.zeros((self.size, 0)), *found])

    def levels(self, distances: Floats) -> dict[str, Floats]:
        """The first axis runs over the factors."""
        return {name: np.asarray(level + distances[at]) for at, (name, level) in enumerate(self.system.today.items())}

    def points(self, years: Floats, time: Floats | None = None) -> Points:
        """At today's levels."""
        given = self.levels(np.zeros(self.size)) | ({} if time is None else {TIME: time})
        return Points(self.system.policy, ONLY, years, given)

    def of(self, formula: Formula, points: Points, used: Bools | None = None, *, signed: bool = True) -> Floats:
        """Slopes come from the formula's derivative, which loses no digits beside a large constant."""
        moving = [at for at, name in enumerate(self.names) if name in formula.names]
        found = np.zeros((self.size + 1, *points.years.shape))
        found[0] = points.of(formula, used, signed=signed or bool(moving))
        if moving:
            inside = replace(points, given={**points.given, **self.levels(self.strides)})
            for at in moving:
                found[at + 1] = inside.of(Formula(derivative(formula.tree, self.names[at]), formula.origin), used)
        return found

    def intensities(self, points: Points) -> list[Floats]:
        used = self.system.model.in_force(points)
        found = [self.of(each.intensity, points, used, signed=False) for each in self.system.contract.transitions]
        for intensity in found:
            if (sure := np.abs(intensity[1:]).max(axis=0, initial=0.0) > SURE).any():
                intensity[0, sure] = np.where(intensity[0] > SURE, intensity[0], np.abs(intensity).max(axis=0))[sure]
                intensity[1:, sure] = 0.0
        return found

    def discount_rate(self, points: Points) -> Floats:
        interest = self.system.contract.market.interest
        if self.system.discounted and isinstance(interest, Formula):
            return self.of(interest, points)
        found = np.zeros((self.size + 1, *points.years.shape))
        found[0] = self.system.model.short_rate(points) if self.system.discounted else 0.0
        return found

    @cached_property
    def rate_moves(self) -> bool:
        interest = self.system.contract.market.interest
        return self.system.discounted and isinstance(interest, Formula) and not interest.names.isdisjoint(self.names)

    @cached_property
    def frozen(self) -> Model:
        """The model with the interest of today's levels."""
        model, market = self.system.model, self.system.contract.market
        if not self.rate_moves:
            return model
        assert isinstance(market.interest, Formula)
        tree = substitute(market.interest.tree, {name: number(level) for name, level in self.system.today.items()})
        market = replace(market, interest=Formula(tree, market.interest.origin))
        return replace(model, contract=replace(model.contract, market=market))

    def motion_at(self, years: Floats, distances: Floats) -> tuple[Floats, Floats]:
        """The drifts (place, factor, time) and covariances (place, factor, factor, time), for flat `years`."""
        scene = self.system.at(years, self.levels(distances.T[:, :, None]))
        drifts, volatilities = np.zeros((2, len(distances), self.size, len(years)))
        for at, name in enumerate(self.names):
            drifts[:, at], volatilities[:, at] = scene.drifts[name], scene.volatilities[name]
        return drifts, volatilities[:, :, None] * volatilities[:, None] * self._correlation[..., None]

    def motion(self, years: Floats) -> tuple[Floats, Floats]:
        """The drifts and the covariances, as affine functions."""
        corners = np.vstack([np.zeros(self.size), np.diag(self.strides)])
        found = []
        for values in self.motion_at(years.reshape(-1), corners):
            rises = values[1:] - values[0]
            rises[np.abs(rises) <= 1e-15 * np.abs(values[0])] = 0.0
            values[1:] = (rises.T / self.strides).T
            found.append(values.reshape(*values.shape[:-1], *years.shape))
        return found[0], found[1]

    def spreads(self, drifts: Floats, covariances: Floats, span: float) -> Floats:
        """Roughly how far each factor moves."""
        drift, variance = (
            np.abs(each).max(axis=tuple(range(1, each.ndim)))
            for each in (drifts[0], np.einsum("ii...->i...", covariances[0]))
        )
        reach = np.abs(self.today) + drift * min(span, 1.0) + np.sqrt(variance * span)
        return np.where(reach > 0, reach, 1.0)

    @cached_property
    def motion_formulas(self) -> list[Formula]:
        system = self.system
        formulas = [formula for each in system.factors for formula in each.dynamics_formulas()]
        if system.priced and system.priced_assets:
            formulas += [each for asset in system.priced_assets for each in asset.dynamics_formulas()]
            formulas += [each for each in [system.contract.market.interest] if isinstance(each, Formula)]
        return formulas

    @cached_property
    def rate_formulas(self) -> list[Formula]:
        """The intensities and the interest."""
        contract = self.system.contract
        rates = *(each.intensity for each in contract.transitions), contract.market.interest
        return [each for each in rates if isinstance(each, Formula)]

    def mesh(self, loaded: Iterable[Formula], end: float, years: Iterable[Floats] = ()) -> Mesh:
        """Steps within which the factors' motion and the slopes of the `loaded` formulas are smooth."""
        system, interest = self.system, self.system.contract.market.interest
        slopes = [Formula(derivative(each.tree, name), each.origin) for each in loaded for name in self.names]
        varying = {each.tree: each for each in (*self.motion_formulas, *slopes) if TIME in each.names}
        years = [*years, -system.policy.column(ELAPSED)]
        if system.priced and system.priced_assets and not isinstance(interest, Formula):
            years.append(interest.nodes)
        begin, ends = system.model.start, np.array([end])
        times = break_times(varying.values(), system.policy, begin, ends)
        mesh = Mesh.through(begin, ends, [*times, *((ONLY.repeat(len(each)), each) for each in years)])
        wiggles = any(may_wiggle(tree, TIME) for tree in varying)
        mesh = mesh.no_wider_than(_WIDEST_WIGGLING_STEP if wiggles else _WIDEST_STEP)
        steep = steep_times(varying.values(), system.policy, mesh)
        return Mesh.through(begin, ends, [(mesh.owner, mesh.start), *steep]) if steep else mesh
