"""The early times at which a payment's kinks first come within the price's reach.

A kink close to today's price is felt long before the first node of a step, so two rules could agree and both miss it.
"""

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.dates import is_dated
from thiele.solvers.chain.mesh import INSTANT, Times
from thiele.solvers.linked.curved import FURTHEST, log_price_switches
from thiele.solvers.linked.dynamics import Dynamics
from thiele.solvers.linked.kinked import is_kinked, strikes_of

_EARLIEST = 10 * INSTANT
_LADDER = 16.0 ** np.arange(9)[:, None]


def layer_times(dynamics: Dynamics) -> list[Times]:
    model, name = dynamics.model, dynamics.asset.name
    amounts = {each.amount.tree: each.amount for each in model.contract.payments if not is_dated(each)}
    linked = [formula for formula in amounts.values() if name in formula.names]
    if not linked:
        return []
    everyone = np.arange(len(model))
    points = model.points(everyone, model.start)
    spot: Floats = points.of(dynamics.asset.spot) + np.zeros(len(model))
    logs: list[Times] = []
    for formula in linked:
        if is_kinked(formula.tree, name):
            logs += [(everyone, np.log(each / spot)) for each in strikes_of(formula.tree, name, points, spot)]
        else:
            near = log_price_switches(formula, name, points, spot, 0 * spot - 1, 0 * spot + 1)
            logs += [(owner, shifted - FURTHEST) for owner, shifted in near]
    earliest, variance = np.full(len(model), np.inf), dynamics.at_start.total_variance + 1e-30
    for owner, log in logs:
        reached = log**2 / variance[owner] / 4
        np.minimum.at(earliest, owner, np.where(np.abs(log) > 1e-11, np.maximum(reached, _EARLIEST), np.inf))
    if np.isinf(earliest).all():
        return []
    waits = earliest * _LADDER
    rung, owner = np.nonzero(waits < np.minimum(model.horizon - model.start, 10.0) / 2)
    return [(owner, model.start[owner] + waits[rung, owner])]
