"""The method `grid`: finite differences for all states and regimes together, in one or two continuous drivers."""

import numpy as np

from thiele.solvers.factors.protocol import Answer, Request, Surface
from thiele.solvers.factors.system import System

# By the number of drivers.
_DEFAULT_TOLERANCE = {1: 1e-5, 2: 1e-4}
# What the finest lattice may cost, in the rough seconds of `Plan.cost`.
_BUDGET, _ASKED_BUDGET, _SURFACE_BUDGET = 2.0, 40.0, 1.0


def refusal(system: System) -> str | None:
    if not system.names:
        return "it depends on no asset and no continuous factor"
    if len(system.names) > len(_DEFAULT_TOLERANCE):
        return f"it depends on more than two assets and continuous factors ({', '.join(system.names)})"
    for asset in system.assets:
        if asset.jumps and asset.jumps.scale and not asset.jumps.scale.names.isdisjoint(system.names):
            return f"the size of the jumps of `{asset.name}` depends on an asset or a continuous factor"
    return None


def is_slow(system: System) -> bool:
    """Whether even the coarsest lattices that give an error take so long that simulation is the better choice."""
    from thiele.solvers.factors.grid.plan import Plan
    from thiele.solvers.factors.grid.refinement import FEWEST_LEVELS, LEVELS
    from thiele.solvers.factors.grid.space.pilot import pilot_of
    from thiele.solvers.factors.grid.time.schedule import periods_of

    if len(system.names) == 1:
        return False
    return Plan(system, periods_of(system), pilot_of(system)).cost(LEVELS[FEWEST_LEVELS - 1]) > 2 * _BUDGET


def solve(system: System, request: Request) -> Answer:
    from thiele.solvers.factors.grid.refinement import refine

    tolerance = request.tolerance or _DEFAULT_TOLERANCE[len(system.names)]
    found = refine(system, request, tolerance, _ASKED_BUDGET if request.tolerance else _BUDGET)
    figures, errors, scales = np.zeros((3, len(system.contract.states), *found.figures.shape[1:]))
    states = [system.model.live_states[row] for row in found.rows]
    figures[states], scales[states] = found.figures, found.scales
    errors[states] = found.errors + system.model.tail[0] * found.scales
    return Answer(figures, errors, scales, tolerance)


def surface(system: System) -> Surface:
    from thiele.solvers.factors.grid.refinement import refine
    from thiele.solvers.factors.grid.surfaces import GridSurface

    found = refine(system, Request(), _DEFAULT_TOLERANCE[len(system.names)], _SURFACE_BUDGET)
    # Nothing is extrapolated here, and it is the steps in time that are only of second order.
    return GridSurface(found.plan, found.level, 2 * found.level)
