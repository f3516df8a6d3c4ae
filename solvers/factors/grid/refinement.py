"""Widens and refines the lattice until the figures settle, and says how far they may still be out."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.errors import ModelError
from thiele.solvers.factors.grid.plan import Plan
from thiele.solvers.factors.grid.readings import Readings
from thiele.solvers.factors.grid.space.pilot import pilot_of
from thiele.solvers.factors.grid.time.schedule import periods_of
from thiele.solvers.factors.protocol import Request
from thiele.solvers.factors.system import System

LEVELS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# An error needs three extrapolations, and so four lattices.
FEWEST_LEVELS = 4

_WIDENINGS = (1.0, 1.35, 1.8, 2.5)
_TRIM = 0.05
_UNSETTLED = 0.01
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
        readings, scales, truncation = _widened(system, request, tolerance)
        plan, limits, best = readings.plan, list[Floats](), None
        for coarse, level in pairwise(LEVELS):
            if best and (best.reached <= tolerance or plan.cost(level, readings.channels) > budget):
                break
            fine = readings.figures(level)
            limits.append(fine + (fine - readings.figures(coarse)) / ((level / coarse) ** 2 - 1))
            if len(limits) < FEWEST_LEVELS - 1:
                continue
            sizes = np.maximum(scales, np.abs(limits[-1]))
            doubt = _doubt(limits, fine, level) + _ROUNDING * sizes
            if _relative(truncation, sizes) > max(_relative(doubt, sizes), tolerance / 2):
                # On a coarse lattice the ends seem to reach further than they do.
                truncation = _truncation(readings, level)
            best = Refined(plan, readings.rows, level, limits[-1], doubt + truncation, sizes)
            if _relative(doubt, sizes) < _relative(truncation, sizes) / 10:
                break
    assert best
    if not best.reached < 1 or _relative(truncation, best.scales) > max(_UNSETTLED, tolerance):
        raise _explosion(system)
    return best


def _doubt(limits: list[Floats], finest: Floats, level: int) -> Floats:
    """The last change covers an error that falls only with the spacing. The others guard against chance agreement."""
    trust = 1 if len(limits) < FEWEST_LEVELS else 3  # the coarsest lattices hardly show their order yet
    changes = [3 * (limits[-1] - limits[-2]), (limits[-1] - limits[-3]) / trust, (limits[-1] - finest) / (4 * level)]
    return np.asarray(np.abs(changes).max(axis=0))


def _widened(system: System, request: Request, tolerance: float) -> tuple[Readings, Floats, Floats]:
    """The readings of the narrowest plan whose ends do not matter, their scales, and what the ends do to them."""
    periods, pilot, tried = periods_of(system), pilot_of(system), []
    # The pilot goes about three deviations, and a Gaussian tail beyond this many is well within the tolerance.
    deviations = 1.25 * math.sqrt(2 * math.log(30 / min(tolerance, 1e-3)))
    for widening in _WIDENINGS:
        readings = Readings(Plan(system, periods, pilot, widening * deviations / 3, request.shocks), request)
        scales, truncation = readings.scales(LEVELS[1]), _truncation(readings, LEVELS[2])
        sizes = np.maximum(scales, np.abs(readings.figures(LEVELS[2])))
        tried.append((np.nan_to_num(_relative(truncation, sizes), nan=np.inf), (readings, scales, truncation)))
        if tried[-1][0] <= tolerance / 3:
            break
    return min(tried, key=lambda each: each[0])[1]


def _truncation(readings: Readings, level: int) -> Floats:
    """Drawing the ends in changes more than the range beyond them would."""
    return np.asarray(2 * np.abs(readings.figures(level) - readings.figures(level, _TRIM)))


def _relative(errors: Floats, scales: Floats) -> float:
    return float(np.max(errors / np.maximum(scales, 1e-280), initial=0.0))


def _explosion(system: System) -> ModelError:
    names = " and ".join(f"`{name}`" for name in system.names)
    problem = f"the reserve does not settle as the grid in {names} is widened and refined, so it may be infinite"
    remedy = "lower the volatility, shorten the term, or cap the rates and amounts that grow with the level"
    return ModelError(system.contract.origin.says(f"{problem}; {remedy}"))
