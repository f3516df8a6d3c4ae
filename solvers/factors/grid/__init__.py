"""The method `grid`: finite differences for all states and regimes together, in one or two continuous drivers."""

import numpy as np

from thiele.contracts.expressions.tree import COMPARISONS, ROUNDINGS, nodes
from thiele.solvers.factors.drivers import Driver, own_formulas
from thiele.solvers.factors.protocol import Answer, Request, Surface
from thiele.solvers.factors.system import System

# By the number of drivers.
_DEFAULT_AIM = {1: 1e-5, 2: 1e-4}
# Where the budget runs out first, the aim may be missed by this factor without a warning.
_LEEWAY = 10
# What the finest lattice may cost, in the rough seconds of `Plan.cost`.
_BUDGET, _ASKED_BUDGET, _SURFACE_BUDGET = 2.0, 40.0, 1.0
# Beyond this, kinks along the diagonal hardly spread, and no affordable lattice resolves them.
_MOST_CORRELATION = 0.98


def refusal(system: System) -> str | None:
    if not system.names:
        return "it depends on no asset and no continuous factor"
    if len(system.names) > len(_DEFAULT_AIM):
        return f"it depends on more than two assets and continuous factors ({', '.join(system.names)})"
    for asset in system.assets:
        if asset.jumps and asset.jumps.scale and not asset.jumps.scale.names.isdisjoint(system.names):
            return f"the size of the jumps of `{asset.name}` depends on an asset or a continuous factor"
    if names := _thresholds_at_rest(system):
        return f"a formula steps at a level of `{min(names)}`, which may come to rest exactly there"
    return None


def _thresholds_at_rest(system: System) -> set[str]:
    """The factors that are reset or never move, where a test or a rounding depends on no other driver."""
    resting = {
        each.name
        for each in system.factors
        if each.reset or (each.drift.tree.equals(0) and each.volatility.tree.equals(0))
    }
    drivers: list[Driver] = [*system.assets, *system.factors, *system.regimes]
    formulas = own_formulas(system.contract) + [formula for each in drivers for formula in each.dynamics_formulas()]
    steps = (node for node in nodes(*(formula.tree for formula in formulas)) if node.op in (*COMPARISONS, *ROUNDINGS))
    return {name for node in steps if (used := node.names & {*system.names}) <= resting for name in used}


def is_slow(system: System) -> bool:
    """Whether the coarsest lattices that would do take so long that simulation is the better choice."""
    from thiele.solvers.factors.grid.plan import Plan
    from thiele.solvers.factors.grid.refinement import FEWEST_LEVELS, LEVELS
    from thiele.solvers.factors.grid.space.pilot import pilot_of
    from thiele.solvers.factors.grid.time.schedule import is_kinked, periods_of

    if len(system.names) == 1:
        return False
    if abs(system.correlation(system.names[:1], system.names[1:]).item()) > _MOST_CORRELATION:
        return True
    # The more often a reset renews a kink, the less it has spread when the nodes must carry it.
    kinked = [factors for _, factors in system.resets if is_kinked(system, (f.reset.value for f in factors if f.reset))]
    a_year = len(kinked) / max(system.horizon - system.start, 1.0)
    level = max(LEVELS[FEWEST_LEVELS - 1], round(6 * a_year**0.5))
    return Plan(system, periods_of(system), pilot_of(system)).cost(level) > 1.5 * _BUDGET


def solve(system: System, request: Request) -> Answer:
    from thiele.solvers.factors.grid.refinement import refine

    aim = request.tolerance or _DEFAULT_AIM[len(system.names)]
    found = refine(system, request, aim, _ASKED_BUDGET if request.tolerance else _BUDGET)
    figures, errors, scales = np.zeros((3, len(system.contract.states), *found.figures.shape[1:]))
    states = [system.model.live_states[row] for row in found.rows]
    figures[states], scales[states] = found.figures, found.scales
    errors[states] = found.errors + system.model.tail[0] * found.scales
    return Answer(figures, errors, scales, request.tolerance or _LEEWAY * aim)


def surface(system: System) -> Surface:
    from thiele.solvers.factors.grid.refinement import refine
    from thiele.solvers.factors.grid.surfaces import GridSurface

    found = refine(system, Request(), _DEFAULT_AIM[len(system.names)], _SURFACE_BUDGET)
    # Nothing is extrapolated here, and it is the steps in time that are only of second order.
    return GridSurface(found.plan, found.level, 2 * found.level)
