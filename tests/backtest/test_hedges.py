import numpy as np
from simulated_contracts import CRASHES, fund

from thiele.solvers.backtest.hedges import tables_on
from thiele.solvers.spectral.tables import hedge_tables


def test_interpolated_hedges_are_those_solved_on_each_date():
    payments = [{"name": "fund", "type": "maturity", "state": "alive", "amount": "max(S, 1)", "at": [0.7013, 1, 1.5]}]
    contract = fund({"jumps": CRASHES}, payments=payments, term=1.5)
    dates, breaks = np.arange(301) / 200, np.array([0, 0.7013, 1, 1.5])
    pairs = zip(tables_on(contract, dates, breaks, ["local"]), hedge_tables(contract, dates, ["local"]), strict=True)
    gaps = []
    for found, solved in pairs:
        assert found.years == solved.years
        logs = np.linspace(-0.5, 0.5, 101)
        units = [np.interp(logs, each.log_prices, each.units["local"][0, 0]) for each in (found, solved)]
        reserves = [np.interp(logs, each.log_prices, each.reserves[0]) for each in (found, solved)]
        gaps.append([np.abs(np.subtract(*each)).max() / 3 for each in (units, reserves)])
    assert 1e-7 < np.max(gaps) < 1e-4
