"""Where the policy will be: Kolmogorov's forward equation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.policies import COUNT, ELAPSED
from thiele.solvers import dispatch
from thiele.solvers.accuracy import require_accuracy
from thiele.solvers.chain.horizon import model_of
from thiele.solvers.chain.listing import require_listed
from thiele.solvers.chain.model import Model
from thiele.solvers.commands.common import cells, checked_times, policy_time
from thiele.solvers.ode.adaptive import Gains, solve
from thiele.solvers.ode.steps import Steps
from thiele.solvers.results import Cell, Result

# Errors are absolute, so they are held this far below the tolerance for the sake of small probabilities.
_MARGIN = 1e3


def probabilities(contract: Contract, *, at: Sequence[float] | None = None, tolerance: float | None = None) -> Result:
    """The real-world probability of each state at the times `at`; by default at each year's end and at the term."""
    dispatch.linked_asset(contract)
    wanted = dispatch.tolerance_for("ode", tolerance)
    times = _yearly(contract, wanted) if at is None else checked_times(at)
    chain = replace(contract, payments=(), market=replace(contract.market, assets=(), instruments=()))
    holdings = contract.holdings()
    model = Model(chain, holdings.take(slice(1)), np.zeros(1), np.array([max(times)]), np.zeros(1))
    require_listed(model)
    counts = holdings.column(COUNT) if holdings.column(COUNT).any() else np.ones(len(holdings))
    first = np.bincount(holdings.states, counts / counts.sum(), len(contract.states)).astype(float)
    stops = np.zeros(len(times), dtype=np.int64), np.array(times)
    states = range(len(contract.states))
    (solution,) = solve(
        model, _no_gains, first[None, :, None], wanted, states=states, times=[stops], slip_weight=_MARGIN
    )

    steps = solution.mesh.step_at(*stops)
    slips = solution.slips[0, 0] + 4e-16
    errors: Floats = np.repeat((np.cumsum(slips) - slips)[steps], len(states))
    row_times = [time for time in times for _ in states]
    columns: dict[str, Sequence[Cell]] = {
        "time": row_times,
        "state": list(contract.states) * len(times),
        "probability": cells(np.clip(solution.occupancy[0][:, steps].T, 0.0, 1.0)),
        "error": cells(errors),
    }
    warnings = require_accuracy(contract, errors, np.ones(1), wanted, is_default=tolerance is None)
    return Result(columns | policy_time(contract, row_times), "ode", tuple(warnings))


def _no_gains(steps: Steps) -> Gains:
    return Gains(np.zeros((len(steps.carry), len(steps.row_of), 1, len(steps.mesh))), np.ones((1, 1)))


def _yearly(contract: Contract, tolerance: float) -> list[float]:
    model = model_of(contract, contract.policy, tolerance=tolerance)
    end = float(model.horizon[0])
    if model.is_for_life[0] and not contract.payments:
        end = 100.0 - min(float(contract.policy.values[ELAPSED]), 0.0)
    return [*np.arange(0.0, end - 1e-9).tolist(), end]
