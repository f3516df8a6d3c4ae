"""The backtest where factors move."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.errors import ModelError
from thiele.solvers.backtest.command import STRATEGIES, Plan
from thiele.solvers.backtest.outcome import DEFAULT_PATHS, WIDEST_STEP, Outcome, trading_dates
from thiele.solvers.factors.premia import require_no_premium
from thiele.solvers.factors.protocol import request_of
from thiele.solvers.factors.risk.market import TradedMarket
from thiele.solvers.factors.risk.members import Holding
from thiele.solvers.factors.risk.question import Question, own_holding, risk_of
from thiele.solvers.factors.trading.world import World, nodes_through
from thiele.solvers.simulation.policies.grid import COARSE_STEPS, MOMENT, nearest


def traded(contract: Contract, plan: Plan, wealth: float, progress: Callable[[int, int], None] | None) -> Outcome:
    holding, warnings = own_holding(contract), list[str]()
    market = TradedMarket(contract, contract.policy, holding.system.horizon, priced=False)
    variances, notes = _predicted(contract, plan, warnings), []
    hedges = {each: _same_as(each, market) for each in variances if each != "unhedged"}
    if not (market.system.assets or market.instruments):
        notes = ["nothing that is traded moves with the contract, so there is no hedge"] * bool(hedges)
        hedges = {}
    costs = _costs(market, holding, sorted(set(hedges.values())), plan, progress, warnings)
    return Outcome(
        {each: costs[hedges.get(each, "unhedged")] - wealth for each in variances}, variances, warnings, notes
    )


def _same_as(strategy: str, market: TradedMarket) -> str:
    """Without a risk premium mean-variance is the local hedge, and without jumps so is `martingale`."""
    has_jumps = any(asset.jumps for asset in market.system.assets)
    return strategy if strategy == "delta" or (strategy == "martingale" and has_jumps) else "local"


def _predicted(contract: Contract, plan: Plan, warnings: list[str]) -> dict[str, float]:
    """The variance of each strategy. One that the model refuses is left out, unless it was asked for by name."""
    strategies = list(plan.strategies or STRATEGIES)
    question = Question(contract, [], [0.0], False, request_of(None, None, plan.seed))

    def solved(strategies: Sequence[str]) -> dict[str, float]:
        criteria = ["local" if each == "unhedged" else each for each in strategies]
        distinct = list(dict.fromkeys(criteria))
        found = risk_of(replace(question, criteria=distinct), None)
        warnings.extend(found.warnings)
        rows = (found.figures[0, distinct.index(each)] for each in criteria)
        return {each: max(float(row[int(each != "unhedged")]), 0.0) for each, row in zip(strategies, rows, strict=True)}

    if plan.strategies:
        return solved(strategies)
    try:
        require_no_premium(contract)
    except ModelError as refusal:
        warnings.append(f"`{strategies.pop()}` is left out: {refusal}")
    try:
        return solved(strategies)
    except ModelError as refusal:
        if not any(asset.jumps for asset in contract.market.assets):
            raise
        warnings.append(f"`martingale` is left out: {refusal}")
        return solved([each for each in strategies if each != "martingale"])


def _costs(
    market: TradedMarket,
    holding: Holding,
    criteria: Sequence[str],
    plan: Plan,
    progress: Callable[[int, int], None] | None,
    warnings: list[str],
) -> dict[str, Floats]:
    years = trading_dates(market.end, plan.times_a_year, market.expiries) if criteria else np.zeros(0)
    nodes = nodes_through(market, holding, years, max(min(market.end / COARSE_STEPS, WIDEST_STEP), MOMENT))
    # A move that is certain on a trading date, as with q = 1, is known to whoever trades.
    dates = set(nearest(nodes, years + MOMENT).tolist())
    world = World(market, holding, nodes, plan.paths or DEFAULT_PATHS, plan.seed)
    accounts = {criterion: world.account(plan.cost) for criterion in criteria}
    for node, day in enumerate(world.walk(list(accounts.values()))):
        for criterion, account in accounts.items() if node in dates else ():
            day.trade(account, criterion)
        if progress:
            progress(node + 1, len(nodes))
    warnings += world.warnings()
    paid = world.cohorts.paid
    return {"unhedged": paid} | {criterion: paid + account.spent for criterion, account in accounts.items()}
