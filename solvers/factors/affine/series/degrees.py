"""Raises the degree of the series until its figures settle."""

from math import comb

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.affine.series.equations import Series
from thiele.solvers.factors.protocol import Request
from thiele.solvers.ode.adaptive import NETTING

_DEGREES = (1, 2, 3, 4, 6, 8, 11, 15, 20, 26)
# The cube of the number of coefficients, times the steps: about a second's work.
_USUAL_WORK, _CHEAP = 6e7, 0.2
# The change from one degree to the next bounds the error only while the changes shrink by the least gain. One that
# shrinks by more than the most gain may have done so by chance.
_LEAST_GAIN, _MOST_GAIN = 3.0, 30.0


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
            change, change_before = ((each / scales).max() for each in (changes, changes_before))
            if shrinks := change <= max(change_before / _LEAST_GAIN, series.tolerance / 10):
                left = np.maximum(_LEAST_GAIN * changes, changes_before / _MOST_GAIN)
            else:
                left = _LEAST_GAIN * (changes + changes_before)
            best = np.stack([figures, errors + left + series.doubt * (grosses + typical), scales])
            if not shrinks and degree > _DEGREES[4]:
                break
        mesh, before, changes_before = solution.mesh, figures, changes
    return best
