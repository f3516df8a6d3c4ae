"""Whether a system is affine.

Sampling alone would miss a far threshold or a narrow peak. So the formulas must first be algebraic in the factors and
keep one branch over the factors' whole range; only then do samples, from near and far, decide.
"""

from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Bools, Floats
from thiele.contracts.errors import PolicyError
from thiele.contracts.expressions.queries import derivative, switches
from thiele.contracts.expressions.tree import COMPARISONS, Formula, nodes
from thiele.solvers.chain.points import Points
from thiele.solvers.factors.affine.claims import Claims
from thiele.solvers.factors.affine.coefficients import SURE, Coefficients
from thiele.solvers.factors.affine.forward import killing
from thiele.solvers.factors.affine.transforms.riccati import steps_needed
from thiele.solvers.factors.drivers import own_formulas
from thiele.solvers.factors.system import System

_ALGEBRAIC = {"name", "+", "-", "*", "/", "**", "neg", "sqrt", "abs", "min", "max", "where", *COMPARISONS}
_ROUNDING = 1e-12
# The work grows as the square of the steps. Those that follow quick mean reversion have more nodes.
_MOST_STEPS, _MOST_QUICK_STEPS = 900, 250
_REACHES = 4.0 ** np.arange(-5, 11)
_SHARES = np.array([[0.21], [0.73]])


def not_affine(system: System) -> str | None:
    """Why the system is not affine, as a clause."""
    if system.assets:
        return f"it depends on the price of `{system.assets[0].name}`"
    if system.regimes:
        return f"`{system.regimes[0].name}` switches between regimes"
    for factor in system.factors:
        if factor.reset and system.resets:
            return f"`{factor.name}` is reset"
        if np.isfinite(system.bounds.get(factor.name, (0.0, np.inf))[1]):
            return f"`{factor.name}` is bounded from above"
    return _Examination(system).objection() if system.factors else None


def sample_years(system: System) -> Floats:
    """Two times between each pair of breaks."""
    breaks = system.breaks()
    return np.asarray((breaks[:-1] + _SHARES * np.diff(breaks)).reshape(-1) if len(breaks) > 1 else breaks)


class _Examination:
    def __init__(self, system: System) -> None:
        self._system, self._affine = system, Coefficients(system)
        self._names, self._typical = frozenset(system.names), np.abs(self._affine.today) + 1e-6

    def objection(self) -> str | None:
        system = self._system
        own = [each for each in own_formulas(system.contract) if each.names & self._names]
        formulas = {each.tree: each for each in (*own, *self._affine.motion_formulas) if each.names & self._names}
        for formula in formulas.values():
            if not self._is_algebraic(formula):
                return _clause(formula)
        try:
            return (
                self._motion_objection()
                or next((_clause(each) for each in formulas.values() if not self._keeps_its_branch(each)), None)
                or self._chain_objection()
                or self._pace_objection()
            )
        except PolicyError:
            self._require_sound_today()
            return "a formula is no number at some levels of the factors"

    def _require_sound_today(self) -> None:
        scene = self._system.at(self._years, self._affine.levels(np.zeros(self._affine.size)))
        _ = scene.intensities, scene.discount_rate, scene.drifts, scene.volatilities

    def _is_algebraic(self, formula: Formula) -> bool:
        moving = [node for node in nodes(formula.tree) if node.names & self._names]
        return all(
            node.op in _ALGEBRAIC
            and not (node.op == "**" and node.args[1].names & self._names)
            and not (node.op == "where" and node.args[0].names & self._names and node.args[0].op not in COMPARISONS)
            for node in moving
        )

    @cached_property
    def _years(self) -> Floats:
        return sample_years(self._system)

    @cached_property
    def _motion(self) -> tuple[Floats, Floats]:
        return self._affine.motion(self._years)

    @cached_property
    def _floors(self) -> Floats:
        """The least distance of each factor: where its volatility stops being a number, or its variance reaches 0."""
        floors, covariances = np.full(self._affine.size, -np.inf), self._motion[1]
        for at, name in enumerate(self._affine.names):
            variance, slope = covariances[[0, at + 1], at, at]
            if name in self._system.bounds:
                floors[at] = self._system.bounds[name][0] - self._affine.today[at]
            elif slope.max() > 0:
                floors[at] = -variance[slope.argmax()] / slope.max()
        return floors

    @cached_property
    def _probes(self) -> Floats:
        """Distances at every scale, in opposite directions and with no two factors alike."""
        turns = np.arange(1, 1 + len(_REACHES) * self._affine.size).reshape(len(_REACHES), -1)
        scattered = np.sin(turns**2.0) * _REACHES[:, None]
        probes = np.vstack([scattered, -scattered, np.abs(scattered), -np.abs(scattered)]) * self._affine.strides
        return np.asarray(np.maximum(probes, self._floors))

    def _fits(self, affine: Floats, probed: Floats) -> Bools:
        """At each probe, whether the values are those of the affine function."""
        shape, affine = (len(self._probes), *affine.shape[1:]), affine.reshape(len(affine), -1)
        gap = np.broadcast_to(probed, shape).reshape(shape[0], -1) - affine[0] - self._probes @ affine[1:]
        sizes = np.abs(affine[0]) + self._affine.strides @ np.abs(affine[1:])
        reach = 1 + np.abs(self._probes / self._affine.strides).max(axis=1, keepdims=True)
        return np.asarray(np.abs(gap) <= _ROUNDING * sizes * reach).reshape(shape)

    def _least(self, affine: Floats, floors: Floats, ceilings: Floats) -> Floats:
        """Over a box of distances, with the benefit of rounding."""
        least = affine[0] + _ROUNDING * (np.abs(affine[0]) + self._typical @ np.abs(affine[1:]))
        for slope, floor, ceiling in zip(affine[1:], floors, ceilings, strict=True):
            least = least + slope * np.where(slope > 0, floor, np.where(slope < 0, ceiling, 0.0))
        return np.asarray(least)

    def _motion_objection(self) -> str | None:
        (drifts, covariances), names = self._motion, self._affine.names
        probed_drifts, probed_covariances = self._affine.motion_at(self._years, self._probes)
        drift_fits = np.asarray(self._fits(drifts, probed_drifts).all(axis=(0, 2)))
        covariance_fits = np.asarray(self._fits(covariances, probed_covariances).all(axis=(0, 3)))
        for at, name in enumerate(names):
            if not covariance_fits[at, at]:
                return f"the variance of `{name}` is not affine in the factors"
            if not drift_fits[at]:
                return f"the drift of `{name}` is not affine in the factors, once any price of risk is taken off"
            if np.isfinite(self._floors[at]):
                face = np.where(np.arange(len(names)) == at, self._floors, np.inf)
                if (self._least(drifts[:, at], self._floors, face) < 0).any():
                    return f"the drift of `{name}` can push it below its least level"
                if (self._least(-covariances[:, at, at], self._floors, face) < 0).any():
                    return f"the volatility of `{name}` does not vanish at its least level"
        for first, second in np.argwhere(~covariance_fits):
            return f"the covariance of `{names[first]}` and `{names[second]}` is not affine in the factors"
        return None

    def _keeps_its_branch(self, formula: Formula) -> bool:
        ceilings, points = np.full(self._affine.size, np.inf), self._affine.points(self._years)
        for switch in (each for name in self._names for each in switches(formula.tree, name)):
            slopes = [derivative(switch.level, name) for name in self._names]
            if any(slope.names & self._names for slope in slopes):
                return False
            level = self._affine.of(Formula(switch.level, formula.origin), points)
            if (np.maximum(*(self._least(side, self._floors, ceilings) for side in (level, -level))) < 0).any():
                return False
        return True

    def _is_affine(self, formula: Formula, points: Points, used: Bools | None) -> bool:
        affine = self._affine.of(formula, points, used)
        given = {**points.given, **self._affine.levels(self._probes.T[:, :, None])}
        probed = Points(points.policies, points.owner, points.years, given).of(formula, used)
        return bool((self._fits(affine, probed) | (np.abs(affine).max(axis=0) > 1e3 * SURE)).all())

    def _chain_objection(self) -> str | None:
        model, points = self._system.model, self._affine.points(self._years)
        interest = model.contract.market.interest
        in_force = model.in_force(points)
        uses: list[tuple[Formula, Points, Bools | None]] = [
            (each.intensity, points, in_force) for each in model.contract.transitions
        ]
        uses += [(interest, points, None)] if isinstance(interest, Formula) and self._system.discounted else []
        for payment, dates in zip(model.contract.payments, model.dates, strict=True):
            if payment.amount.names & self._names:
                if dates:
                    uses.append((payment.amount, self._affine.points(dates.years, dates.time), None))
                else:
                    years = self._years[model.payable(payment, points)]
                    uses.append((payment.amount, self._affine.points(years), None))
        for formula, where, used in uses:
            if formula.names & self._names and where.years.size and not self._is_affine(formula, where, used):
                return _clause(formula)
        return None

    def _pace_objection(self) -> str | None:
        system, affine = self._system, self._affine
        claims = Claims(affine, _ROUNDING)
        mesh = affine.mesh(affine.rate_formulas, system.horizon, map(claims.period_ends, claims.delays[-1:]))
        years = mesh.start[:-1, None] + mesh.width[:-1, None] * _SHARES.T
        needed = steps_needed(affine, years, mesh.width[:-1], killing(affine, years))
        if needed.sum() > _MOST_QUICK_STEPS:
            return "its factors revert too quickly for so long a term"
        if len(mesh) > _MOST_STEPS:
            return f"its coefficients jump, or its claims' periods end, more than {_MOST_STEPS} times"
        return None


def _clause(formula: Formula) -> str:
    return f"`{formula.origin.key}` is not affine in the factors"
