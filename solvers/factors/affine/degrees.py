"""Raises the degree of the series until its figures settle."""

from math import comb

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.mesh import INSTANT, Mesh
from thiele.solvers.factors.affine.coefficients import ONLY
from thiele.solvers.factors.affine.monomials import monomials
from thiele.solvers.factors.affine.series import Series
from thiele.solvers.factors.protocol import Request
from thiele.solvers.factors.system import Levels
from thiele.solvers.ode.adaptive import NETTING
from thiele.solvers.ode.algebra import run_back

_DEGREES = (1, 2, 3, 4, 6, 8, 11, 15, 20, 26)
# The cube of the number of coefficients, times the steps: about a second's work.
_USUAL_WORK, _CHEAP = 6e7, 0.2
# The change from one degree to the next bounds the error only while the changes shrink by the least gain. One that
# shrinks by more than the most gain may have done so by chance.
_LEAST_GAIN, _MOST_GAIN = 2.5, 30.0
_DEVIATIONS, _SURFACE_TOLERANCE = 3.0, 3e-5


def _work(series: Series, degree: int) -> float:
    return float((len(series.live) * comb(degree + series.affine.size, degree)) ** 3 * len(series.mesh) / _USUAL_WORK)


def affordable(series: Series, effort: float) -> list[int]:
    return [degree for degree in _DEGREES if _work(series, degree) <= effort]


def reached(found: Floats) -> float:
    """The largest error relative to its scale."""
    return float((found[1] / found[2]).max())


def settled(series: Series, request: Request, enough: float, effort: float) -> Floats | None:
    """The figures, errors and scales by live state, kind and payment; None if three degrees cannot be had.

    It aims at the series' tolerance while that is cheap, and spends up to `effort` on an error that is `enough`.
    """
    mesh, best, before, changes_before = series.mesh, None, None, None
    units = [1.0, *(1 / series.spreads if request.slopes else ()), *[1.0] * len(request.shocks)]
    degrees = affordable(series, effort)
    for degree in degrees if len(degrees) > 2 else ():
        if best is not None and reached(best) <= (series.tolerance if _work(series, degree) < _CHEAP else enough):
            break
        with np.errstate(all="ignore"):
            solution = series.solution(degree, request, mesh)
            parts = solution.flows, solution.step_errors, solution.scales, solution.grosses
            figures, errors, scales, grosses = (
                each.sum(-1).reshape(len(series.live), len(units), -1) for each in parts
            )
        if not np.isfinite([figures, errors]).all():
            break
        typical = grosses[:, :1] * np.array(units)[:, None]
        scales = np.maximum(scales, NETTING * typical) + 1e-300
        changes = None if before is None else np.abs(figures - before)
        if changes is not None and changes_before is not None:
            shrinks = (changes / scales).max() <= max(
                (changes_before / scales).max() / _LEAST_GAIN, series.tolerance / 10
            )
            left = (
                np.maximum(changes, changes_before / _MOST_GAIN)
                if shrinks
                else _LEAST_GAIN * (changes + changes_before)
            )
            if not shrinks and degree > _DEGREES[4]:
                break
            best = np.stack([figures, errors + left + series.doubt * (grosses + typical), scales])
        mesh, before, changes_before = solution.mesh, figures, changes
    return best


class SeriesSurface:
    """Of the least degree whose highest terms are negligible where paths go, if there `is_accurate`."""

    def __init__(self, series: Series, effort: float) -> None:
        self._series, self.is_accurate = series, False
        self._latest: tuple[float, Floats] | None = None
        solution = series.solution(_DEGREES[2], Request(), series.mesh)
        self._mesh = mesh = solution.mesh
        living = np.abs(solution.occupancy.reshape(len(series.live), len(series.live), -1, len(mesh))[:, :, 0]).max(0)
        reach = _DEVIATIONS * series.deviations(mesh.start) / series.units[:, None]
        for degree in affordable(series, effort)[2:]:
            self._basis = basis = monomials(series.affine.size, degree)
            flow, gains = series.stepped(basis, mesh)
            self._reserves = run_back(flow.carry[0], gains[0].sum(axis=1, keepdims=True))[:, 0]
            terms = np.abs(self._reserves).reshape(len(living), len(basis), -1) * basis.at(reach) * living[:, None]
            highest = terms[:, basis.powers.sum(axis=1) == degree].sum(axis=1).max()
            if highest <= _SURFACE_TOLERANCE * terms.sum(axis=1).max():
                self.is_accurate = True
                break

    def at(self, years: float, levels: Levels, *, slopes: bool) -> tuple[Floats, dict[str, Floats]]:
        series, affine, basis = self._series, self._series.affine, self._basis
        distances = affine.distances(levels)
        found = np.zeros((1 + affine.size * slopes, len(affine.system.contract.states), distances.shape[1]))
        if years < affine.system.horizon - 2 * INSTANT:
            if self._latest is None or self._latest[0] != years:
                self._latest = years, self._coefficients(years).reshape(len(series.live), -1)
            kinds = np.concatenate([basis.times[:1], basis.slopes / series.units[:, None, None]])[: len(found)]
            powers = basis.at((distances - series.mean(np.array([years]))) / series.units[:, None])
            found[:, list(series.live)] = self._latest[1] @ kinds.swapaxes(1, 2) @ powers
        return found[0], dict(zip(affine.names, found[1:], strict=False))

    def _coefficients(self, years: float) -> Floats:
        following = int(np.searchsorted(self._mesh.start, years + 2 * INSTANT))
        step = Mesh(ONLY.repeat(2), np.array([years, self._mesh.start[following]]))
        flow, gains = self._series.stepped(self._basis, step, after=np.inf)
        return np.asarray(gains[0, ..., 0].sum(axis=1) + flow.carry[0, ..., 0] @ self._reserves[:, following])
