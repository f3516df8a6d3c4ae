"""The variance that a hedge leaves, and where it comes from."""

from collections.abc import Sequence

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.errors import ModelError
from thiele.contracts.policies import Book
from thiele.solvers import dispatch
from thiele.solvers.commands.common import (
    book_of,
    cells,
    checked_times,
    policy_time,
    refuse_simulated_book,
    require_number,
)
from thiele.solvers.ode.variance import transition_names
from thiele.solvers.results import Cell, Result, with_warnings


def risk(
    contract: Contract,
    *,
    criterion: str = "local",
    wealth: float | None = None,
    at: Sequence[float] | None = None,
    tolerance: float | None = None,
    method: str | None = None,
    verify: bool = False,
    paths: int | None = None,
    seed: int = 0,
    book: Book | None = None,
) -> Result:
    """The variance of the discounted cost of all policies held: unhedged, after the hedge, and by source.

    With `at`, the part of each that is expected to arise from each of those times on.
    """
    from thiele.solvers.commands.variances import Question, variances_of

    dispatch.require_choice("criterion", criterion, dispatch.CRITERIA)
    require_number("wealth", wealth)
    times = [0.0] if at is None else checked_times(at)
    solver = dispatch.method_for(contract, None if method == "simulation" else method)
    if method == "closed-form":
        raise ModelError(contract.origin.says("the method `closed-form` gives no risk; leave out --method"))
    dispatch.tolerance_for(solver, tolerance)
    question = Question(criterion, times, criterion == "martingale", tolerance, paths, seed)
    found = variances_of(contract, book_of(contract, book), question, wealth)
    columns = risk_table(
        contract, found.figures, found.errors, with_wealth=criterion == "mean-variance" and wealth is not None
    )
    if at is not None:
        row_times = [time for time in times for _ in range(len(columns["source"]) // len(times))]
        columns |= {"time": row_times} | (policy_time(contract, row_times) if book is None else {})
    solved = Result(columns, "ode" if solver == "ode" else "fourier", tuple(found.warnings), tuple(found.notes))
    if wealth is not None and criterion != "mean-variance":
        solved = with_warnings(solved, [f"--wealth: it does not change the risk under `{criterion}`"])
    if not verify and method != "simulation":
        return solved
    from thiele.solvers import simulation

    refuse_simulated_book(contract, book)
    later = None if at is None else times
    simulated = simulation.simulate_risk(contract, criterion=criterion, wealth=wealth, at=later, paths=paths, seed=seed)
    return simulation.verified(solved, simulated) if verify else with_warnings(simulated, solved.warnings)


def real_world_risk(contract: Contract, strategy: str) -> float:
    """The variance of a strategy's cost in the real world, to about a thousandth; `unhedged` is a strategy too."""
    from thiele.solvers.commands.variances import Question, variances_of

    question = Question("local" if strategy == "unhedged" else strategy, [0.0], False, None, None, 0, is_rough=True)
    unhedged, *parts = variances_of(contract, book_of(contract, None), question, None).figures[0]
    return float(unhedged if strategy == "unhedged" else sum(parts))


def risk_table(contract: Contract, figures: Floats, errors: Floats, *, with_wealth: bool) -> dict[str, Sequence[Cell]]:
    """A part's share is of the residual, and the residual's of the unhedged variance."""
    asset, names = dispatch.linked_asset(contract), transition_names(contract)
    unhedged, diffusion, jumps, *moves, wealth = np.eye(figures.shape[1])
    financial, unsystematic = diffusion + jumps + wealth, sum(moves, 0 * unhedged)
    rows = {"unhedged": unhedged, "residual": financial + unsystematic, "financial": financial}
    if asset is not None:
        rows |= {"financial/diffusion": diffusion} | ({"financial/jumps": jumps} if asset.jumps else {})
    if with_wealth:
        rows["financial/wealth"] = wealth
    rows |= {"systematic": 0 * unhedged, "unsystematic": unsystematic}
    rows |= {f"unsystematic/{name}": move for name, move in zip(names, moves, strict=True)}
    rows["catastrophe"] = 0 * unhedged
    sums = np.array(list(rows.values())).T
    variances = figures @ sums
    wholes = variances[:, [0, 0, *[1] * (len(rows) - 2)]]
    return {
        "source": list(rows) * len(figures),
        "variance": cells(variances),
        "std": cells(np.sqrt(variances)),
        "share": cells(variances / np.where(wholes > 0, wholes, np.inf)),
        "error": cells(errors @ sums),
    }
