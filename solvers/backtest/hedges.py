"""The hedge on every trading date. Where dates are close and the hedge changes slowly, most are interpolated."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.solvers.spectral.tables import HedgeTable, hedge_tables

# A hedge changes on the scale of the time left to the next break. These gaps keep it within about 1e-4 of its size.
_WIDEST_GAP = 1 / 24
_SHARE_OF_TIME_LEFT = 1 / 16
_SAME_DAY = 1e-6


def tables_on(contract: Contract, dates: Floats, breaks: Floats, criteria: Sequence[str]) -> Iterator[HedgeTable]:
    """One table for each of the ascending dates. Hedges may jump at `breaks`, which run from the first to the last."""
    solved = _solved_dates(dates, breaks)
    tables = hedge_tables(contract, dates[solved], criteria)
    later = next(tables)
    yield later
    for first, last in pairwise(solved):
        earlier, later = later, next(tables)
        for years in dates[first + 1 : last].tolist():
            yield _between(earlier, later, years)
        yield later


def _solved_dates(dates: Floats, breaks: Floats) -> list[int]:
    following = np.append(breaks, np.inf)[np.searchsorted(breaks, dates - _SAME_DAY)]
    solved = [0]
    for date in range(1, len(dates) - 1):
        time_left = following[solved[-1]] - dates[date + 1]
        if dates[date + 1] - dates[solved[-1]] > min(_WIDEST_GAP, _SHARE_OF_TIME_LEFT * time_left):
            solved.append(date)
    return sorted({*solved, len(dates) - 1})


def _between(earlier: HedgeTable, later: HedgeTable, years: float) -> HedgeTable:
    share = (years - earlier.years) / (later.years - earlier.years)

    def mixed(first: Floats, second: Floats) -> Floats:
        return first + share * (second - first)

    return HedgeTable(
        years=years,
        log_prices=mixed(earlier.log_prices, later.log_prices),
        reserves=mixed(earlier.reserves, later.reserves),
        units={criterion: mixed(units, later.units[criterion]) for criterion, units in earlier.units.items()},
        option_prices=mixed(earlier.option_prices, later.option_prices),
        feedback=earlier.feedback + share * (later.feedback - earlier.feedback),
    )
