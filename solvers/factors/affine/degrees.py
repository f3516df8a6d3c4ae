"""Raises the degree of the series until its figures settle."""

from collections.abc import Iterator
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
_MOST_WORK = 6e7
_LEAST_GAIN = 3.0
_DEVIATIONS, _SURFACE_TOLERANCE = 3.0, 3e-5


def affordable(series: Series, effort: float = 1.0) -> Iterator[int]:
    for degree in _DEGREES:
        if (len(series.live) * comb(degree + series.affine.size, degree)) ** 3 * len(
            series.mesh
        ) <= effort * _MOST_WORK:
            yield degree


def settled(series: Series, request: Request, effort: float = 1.0) -> tuple[Floats, bool] | None:
    """The figures, errors and scales by live state, kind and payment, and whether they meet the tolerance.

    The error counts the whole change from the degree before, and only while those changes shrink quickly.
    """
    mesh, before, change_before, best = series.mesh, None, np.inf, None
    for degree in affordable(series, effort):
        with np.errstate(all="ignore"):
            solution = series.solution(degree, request, mesh)
            parts = (
                solution.flows.sum(-1),
                solution.step_errors.sum(-1),
                solution.scales[..., 0],
                solution.grosses[..., 0],
            )
            figures, errors, scales, grosses = (each.reshape(len(series.live), -1, each.shape[1]) for each in parts)
        if not np.isfinite([figures, errors]).all():
            break
        # A slope or a shock is small enough beside the reserve itself.
        spreads = np.concatenate(
            [[1.0], series.spreads[: series.affine.size * request.slopes], [1.0] * len(request.shocks)]
        )
        typical = grosses[:, :1] / spreads[:, None]
        scales = np.maximum(scales, NETTING * typical) + 1e-300
        if before is not None:
            changes = np.abs(figures - before)
            errors += changes + series.doubt * (grosses + typical)
            change = float((changes / scales).max())
            if change <= series.tolerance / 2 and degree > _DEGREES[1]:
                return np.stack([figures, errors, scales]), True
            if change * _LEAST_GAIN <= change_before:
                best = np.stack([figures, errors, scales]), False
            elif degree > _DEGREES[4]:
                break
            change_before = change
        mesh, before = solution.mesh, figures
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
        for degree in list(affordable(series, effort))[2:]:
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
