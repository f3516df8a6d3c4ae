"""Chooses the strategies that a model allows, and sums up their costs beside the predicted risk."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.errors import InputError, ModelError
from thiele.contracts.market import Asset
from thiele.contracts.policies import COUNT
from thiele.solvers import dispatch
from thiele.solvers.backtest.command import STRATEGIES, Plan
from thiele.solvers.backtest.history import Windows
from thiele.solvers.backtest.trading import Trading
from thiele.solvers.chain.horizon import Moment, model_of
from thiele.solvers.commands.common import Valuer, cells
from thiele.solvers.commands.risks import real_world_risk
from thiele.solvers.results import Cell, Result
from thiele.solvers.simulation.market.dynamics import kept_to_the_end
from thiele.solvers.simulation.policies.portfolio import held_by_state
from thiele.solvers.simulation.sampling import require_sampling, standard_error

_FIGURES = ("mean", "std", "rmse", "quantile", "error")
_FEWEST_IN_THE_TAIL = 10


def table_of(contract: Contract, plan: Plan, progress: Callable[[int, int], None] | None) -> Result:
    require_sampling(plan.paths, plan.seed)
    held, linked = _whole_policies(contract), dispatch.linked_asset(contract)
    asset = linked or next(iter(contract.market.assets), None)
    if plan.history is not None and asset is None:
        raise InputError("--history: the spec has no asset to take these prices; add one under `market.assets`")
    total = Valuer(contract, None, dispatch.method_for(contract)).total(contract.holdings())
    reserve, warnings = float(total.figures[0]), list(total.warnings)
    wealth = reserve if plan.wealth is None else plan.wealth
    variances = _predicted(contract, asset, plan.strategies, warnings)

    # Where no payment is linked, only the pursuit of a risk premium is a reason to trade.
    trades = [each for each in variances if linked or (each == "mean-variance" and asset and asset.drift)]
    model = model_of(contract, contract.policy, moment=Moment(2))
    hedges = [each for each in trades if each != "unhedged" and model.horizon[0] > 0]
    trading = Trading(model, asset, hedges, held, wealth, plan)
    costs = trading.run(progress)
    if "mean-variance" in variances and wealth != reserve:
        kept = kept_to_the_end(model, trading.nodes)[0]
        variances["mean-variance"] += kept * (1 - kept) * (reserve - wealth) ** 2

    found = np.array([_summary(costs.get(each, costs["unhedged"]), plan.level, trading.windows) for each in variances])
    columns: dict[str, Sequence[Cell]] = {"strategy": list(variances)}
    columns |= {name: cells(figures) for name, figures in zip(_FIGURES, found.T, strict=True)}
    columns["predicted"] = [math.sqrt(each) for each in variances.values()]
    count, start = len(trading.strayed), "reserve" if plan.wealth is None else "wealth"
    notes = [
        f"discounted cost less the starting {start} of {wealth:,.8g}, on {count:,} paths; quantile at {plan.level:g}"
    ]
    if not (linked or hedges) and len(variances) > 1:
        notes.append("no payment depends on an asset, so there is nothing to hedge")
    return Result(columns, "simulation", (*warnings, *_doubts(trading, plan)), tuple(notes))


def _whole_policies(contract: Contract) -> Floats:
    held = held_by_state(contract)
    if (np.abs(held - np.round(held)) > 1e-9).any():
        origin = next(iter(contract.state_counts.values()), contract.inputs[COUNT]).origin
        raise InputError(origin.says("a backtest follows whole policies; give a whole number"))
    return np.round(held)


def _predicted(
    contract: Contract, asset: Asset | None, named: Sequence[str] | None, warnings: list[str]
) -> dict[str, float]:
    """The variance of each strategy. One that the model refuses is left out, unless it was asked for by name."""
    variances = {}
    for strategy in named or STRATEGIES:
        try:
            for other in contract.market.assets if strategy == "mean-variance" else ():
                if other is not asset and other.drift:
                    problem = "a backtest trades one asset, but mean-variance would trade this one too; leave this out"
                    raise ModelError(other.drift.origin.says(problem))
            variances[strategy] = real_world_risk(contract, strategy)
        except ModelError as refusal:
            if named or strategy == "unhedged":
                raise
            warnings.append(f"`{strategy}` is left out: {refusal}")
    return variances


def _summary(costs: Floats, level: float, windows: Windows | None) -> list[float]:
    squares = costs**2
    rmse = math.sqrt(squares.mean())
    error = float(standard_error(squares)) if len(costs) > 1 else 0.0
    if windows:
        # Windows that overlap look alike, so their spread is taken to be at least that of a normal law.
        error = max(error * math.sqrt(len(costs)), math.sqrt(2) * rmse**2) / math.sqrt(windows.separate)
    spread = costs.std(ddof=1) if len(costs) > 1 else 0.0
    return [costs.mean(), spread, rmse, float(np.quantile(costs, level)), error / (2 * rmse) if rmse else 0.0]


def _doubts(trading: Trading, plan: Plan) -> list[str]:
    doubts, windows, count = [], trading.windows, len(trading.strayed)
    if windows:
        doubts.append(
            f"--history: the {windows.available:,} windows overlap, and are worth only about {windows.separate:.3g} "
            "separate ones; `error` allows for that, but `std` and `quantile` understate what could happen"
        )
        if windows.spacing * plan.times_a_year > 2:
            doubts.append(
                f"--history: there are only {1 / windows.spacing:.3g} prices a year, so some trades use an old one"
            )
    elif count * min(plan.level, 1 - plan.level) < _FEWEST_IN_THE_TAIL - 1e-9:
        doubts.append(
            f"--paths: fewer than {_FEWEST_IN_THE_TAIL} paths lie beyond the quantile, so it is rough; give more"
        )
    if trading.strayed.mean() > 1e-3:
        doubts.append(
            f"on {trading.strayed.mean():.1%} of the paths the price moved further than the model thinks possible; "
            "the hedge there is that at the nearest price that it covers"
        )
    return doubts
