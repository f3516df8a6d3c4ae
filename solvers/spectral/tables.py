"""Reserves and hedges at every price, date by date, for those who trade on them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.market import Asset
from thiele.solvers import dispatch
from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.linked.dynamics import Rates
from thiele.solvers.linked.instruments import options_on
from thiele.solvers.spectral.covariances import Covariances
from thiele.solvers.spectral.frame import Frame
from thiele.solvers.spectral.groups import Group
from thiele.solvers.spectral.risk import option_noise
from thiele.solvers.spectral.surface import Position, Surface

_LEVEL = 1
_STORED_NODES = 2**23


@dataclass(frozen=True)
class HedgeTable:
    """One policy at one time, in money of that day. The last axis runs over `log_prices`, of price over spot.

    `reserves` runs by state and counts what is due that day. `units` maps a criterion to what is held just after, by
    instrument (the asset, then each of the market's options) and state. Mean-variance hedging holds `feedback` times
    the reserve less the wealth, in money, more of the asset.
    """

    years: float
    log_prices: Floats
    reserves: Floats
    units: Mapping[str, Floats]
    option_prices: Floats
    feedback: float


def hedge_tables(contract: Contract, times: Sequence[float] | Floats, criteria: Sequence[str]) -> Iterator[HedgeTable]:
    """One table for each of the ascending times. They are solved backward, so only checkpoints are kept."""
    asset = traded_asset(contract)
    group = Group(contract, asset, contract.policy, contract.policy, np.ones((2, 1)))
    frame, years = group.frame(_LEVEL, with_real=False), np.asarray(times, dtype=float)
    for criterion in criteria:
        frame.dynamics.require_criterion(criterion)
    grid_times = np.concatenate([years, np.linspace(0, group.end, 65)])
    surfaces = [Surface(model, frame, grid_times, 2) for model in (*group.options, *group.models)]
    fields = sum(len(surface.model.live_states) for surface in surfaces)
    size = max(16, _STORED_NODES // (fields * frame.grid.size))
    runs = [range(first, min(first + size, len(years))) for first in range(0, len(years), size)]
    checkpoints = [[each.back_to(each.step_of[run[-1]]) for each in surfaces] for run in reversed(runs)][::-1]
    within = np.minimum(years, frame.dynamics.end[0] - 2 * INSTANT)
    rates = frame.rates(within + INSTANT).rows
    growths = -frame.dynamics.model.log_discount(np.zeros(len(years), dtype=np.int64), within)
    for run, checkpoint in zip(runs, checkpoints, strict=True):
        for surface, position in zip(surfaces, checkpoint, strict=True):
            surface.position = position
        positions = {time: [each.back_to(each.step_of[time]) for each in surfaces] for time in reversed(run)}
        for time in run:
            date = _Date(float(years[time]), float(growths[time]), Rates(rates[:, time]))
            yield _table(group, frame, date, surfaces, positions.pop(time), criteria)


def traded_asset(contract: Contract) -> Asset:
    """The linked asset, or else the first."""
    return dispatch.linked_asset(contract) or contract.market.assets[0]


@dataclass(frozen=True)
class _Date:
    years: float
    growth: float
    rates: Rates


def _table(
    group: Group, frame: Frame, date: _Date, surfaces: list[Surface], positions: list[Position], criteria: Sequence[str]
) -> HedgeTable:
    grid, contract, inside = frame.grid, group.contract, frame.grid.inside
    count, live = len(group.options), list(group.models[0].live_states)
    listed = [contract.market.instruments.index(option) for option in options_on(group.asset, contract)]
    is_running = [date.years <= surface.model.horizon[0] + INSTANT for surface in surfaces]
    before = np.concatenate([each.before[:, 0] * running for each, running in zip(positions, is_running, strict=True)])
    after = np.concatenate([each.after[:, 0] for each in positions])

    money = (grid.scale * np.exp(date.growth))[inside]
    values = grid.bounded(before)[:, inside] * money
    reserves, prices = (
        np.zeros((len(contract.states), len(money))),
        np.zeros((len(contract.market.instruments), len(money))),
    )
    constants = surfaces[-1].constants[:, positions[-1].step, None] * is_running[-1]
    reserves[live], prices[listed] = values[count:] + constants * np.exp(date.growth), values[:count]

    spot = float(np.ravel(group.models[0].points(np.zeros(1, dtype=np.int64), np.zeros(1)).of(group.asset.spot))[0])
    covariances = {priced: Covariances(frame, date.rates, after, count, priced=priced) for priced in (False, True)}
    units: dict[str, Floats] = {}
    for criterion in criteria:
        if criterion == "mean-variance" and "local" in units:
            units[criterion] = units["local"]
            continue
        held = covariances[criterion == "martingale"].units(criterion, option_noise(_LEVEL))[..., inside]
        held[0] *= (grid.scale * np.exp(-grid.x))[inside] / spot
        units[criterion] = np.zeros((1 + len(prices), *reserves.shape))
        units[criterion][np.ix_([0, *(1 + each for each in listed)], live)] = held
    return HedgeTable(date.years, grid.x[inside] + date.growth, reserves, units, prices, float(date.rates.premium))
