"""Reserves and exposures of linked contracts: Thiele's equation with option values for amounts."""

from dataclasses import dataclass

import numpy as np

from thiele.contracts.market import Asset
from thiele.solvers.chain.model import Model
from thiele.solvers.linked.amounts import LinkedAmounts
from thiele.solvers.linked.dynamics import Dynamics
from thiele.solvers.linked.signed import signed_measure_warnings
from thiele.solvers.ode.reserves import Estimates, reserves

_SCALE_NODES = (5, 9, 17, 33)


@dataclass(frozen=True)
class Request:
    method: str
    tolerance: float
    criterion: str | None = None
    by_payment: bool = False
    every_state: bool = False


def linked_values(model: Model, asset: Asset, request: Request, warnings: list[str]) -> Estimates:
    """As `reserves`, and adds to `warnings`."""
    return _refined(model, asset, request, warnings)[0]


def real_and_priced_amounts(
    model: Model, asset: Asset, method: str, tolerance: float, warnings: list[str]
) -> tuple[LinkedAmounts, LinkedAmounts]:
    dynamics = Dynamics(model, asset)
    if dynamics.laws.is_exact:
        warnings += signed_measure_warnings(dynamics, None, tolerance)
    else:
        dynamics = _refined(model, asset, Request(method, tolerance), warnings)[1]
    return LinkedAmounts(dynamics, method, tolerance, priced=False), LinkedAmounts(dynamics, method, tolerance)


def _refined(model: Model, asset: Asset, request: Request, warnings: list[str]) -> tuple[Estimates, Dynamics]:
    """Where the scale of the jumps is interpolated, its nodes are doubled until the figures settle."""
    before = None
    for nodes in _SCALE_NODES:
        dynamics = Dynamics(model, asset, scale_nodes=nodes)
        if before is None:
            dynamics.require_criterion(request.criterion or "local")
            warnings += signed_measure_warnings(dynamics, request.criterion, request.tolerance)
        share = 1 if dynamics.laws.is_exact else 0.25
        amounts = LinkedAmounts(dynamics, request.method, share * request.tolerance, request.criterion)
        options = {"by_payment": request.by_payment, "every_state": request.every_state}
        found = reserves(model, share * request.tolerance, amounts, **options)
        if before is not None:
            found = Estimates(found.figures, found.errors + np.abs(found.figures - before.figures), found.scales)
        if dynamics.laws.is_exact or (before is not None and (found.errors <= request.tolerance * found.scales).all()):
            break
        before = found
    return found, dynamics
