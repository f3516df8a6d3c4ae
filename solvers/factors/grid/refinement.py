"""Widens and refines the lattice until the figures settle, and says how far they may still be out."""

from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.errors import ModelError
from thiele.solvers.factors.grid.plan import REACHES, Plan
from thiele.solvers.factors.grid.readings import Readings
from thiele.solvers.factors.grid.space.pilot import pilot_of
from thiele.solvers.factors.grid.time.schedule import periods_of
from thiele.solvers.factors.protocol import Request
from thiele.solvers.factors.system import System

LEVELS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# An error needs three extrapolations, and so four lattices.
FEWEST_LEVELS = 4

_TRIM = 0.05
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Refined:
    """Figures by row, kind and payment, extrapolated from the lattices up to `level`."""

    plan: Plan
    rows: list[int]
    level: int
    figures: Floats
    errors: Floats
    scales: Floats

    @property
    def reached(self) -> float:
        return _relative(self.errors, self.scales)


def refine(system: System, request: Request, tolerance: float, budget: float) -> Refined:
    """Stops at the tolerance, or before a lattice whose `Plan.cost` is over the budget."""
    with np.errstate(all="ignore"):
        plan, readings, second, truncation, scales = _widened(system, request, tolerance)
        found, limits, best = readings.figures(LEVELS[0]), list[Floats](), None
        for coarse, level in zip(LEVELS, LEVELS[1:], strict=False):
            if best and (best.reached <= tolerance or plan.cost(level, readings.channels) > budget):
                break
            previous, found = found, readings.figures(level) if limits else second
            limits.append(found + (found - previous) / ((level / coarse) ** 2 - 1))
            if len(limits) >= FEWEST_LEVELS - 1:
                sizes = np.maximum(scales, np.abs(limits[-1]))
                errors = _doubt(limits) + truncation + _ROUNDING * sizes
                best = Refined(plan, readings.rows, level, limits[-1], errors, sizes)
                if _relative(errors - truncation, sizes) < _relative(truncation, sizes) / 4:
                    break
    assert best
    if not np.isfinite(best.reached):
        raise _explosion(system)
    return best


def _doubt(limits: list[Floats]) -> Floats:
    """The last change covers an error that falls only with the spacing; the one before, a chance agreement."""
    return np.asarray(np.maximum(2.5 * np.abs(limits[-1] - limits[-2]), np.abs(limits[-1] - limits[-3]) / 3))


def _widened(system: System, request: Request, tolerance: float) -> tuple[Plan, Readings, Floats, Floats, Floats]:
    """The narrowest plan whose ends do not matter; its figures at the second level, their truncation and scales."""
    periods, pilot, tried = periods_of(system), pilot_of(system), []
    for reach in REACHES:
        plan = Plan(system, periods, pilot, reach, request.shocks)
        readings = Readings(plan, request)
        figures, scales = readings.figures(LEVELS[1]), readings.scales(LEVELS[1])
        truncation = 2 * np.abs(figures - readings.figures(LEVELS[1], _TRIM))
        share = float(np.nan_to_num(_relative(truncation, np.maximum(scales, np.abs(figures))), nan=np.inf))
        tried.append((share, (plan, readings, figures, truncation, scales)))
        if share <= tolerance / 4:
            break
    share, best = min(tried, key=lambda each: each[0])
    if share > max(0.01, tolerance):
        raise _explosion(system)
    return best


def _relative(errors: Floats, scales: Floats) -> float:
    return float(np.max(errors / np.maximum(scales, 1e-280), initial=0.0))


def _explosion(system: System) -> ModelError:
    names = " and ".join(f"`{name}`" for name in system.names)
    problem = f"the reserve does not settle as the range of {names} widens, so it may be infinite"
    remedy = "lower the volatility, shorten the term, or cap the rates and amounts that grow with the level"
    return ModelError(system.contract.origin.says(f"{problem}; {remedy}"))
