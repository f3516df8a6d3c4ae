import tracemalloc

import numpy as np
import pytest
from scipy import stats
from simulated_contracts import CRASHES, PUT, fund, sickness

from thiele.contracts import InputError, ModelError
from thiele.solvers import backtest, hedge, reserve

FORWARD = {"amount": "S", "mortality": 0, "count": 10}


def rows_of(contract, **options):
    return {row["strategy"]: row for row in backtest(contract, **options).rows}


def series(years=6.0, seed=0):
    times = np.arange(int(365.25 * years) + 1) / 365.25
    return times, 50 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.15 / np.sqrt(365.25), len(times))))


@pytest.mark.parametrize(("count", "market"), [(1, {}), (10**9, {}), (20, {"instruments": PUT})])
def test_frequent_trading_leaves_the_predicted_risk(count, market):
    contract = fund({"jumps": CRASHES}, market=market, count=count, mortality=0.1)
    rows = rows_of(contract, rebalance=150, paths=4000)
    assert list(rows) == ["unhedged", "delta", "local", "martingale", "mean-variance"]
    for row in rows.values():
        assert row["std"] == pytest.approx(row["predicted"], abs=4 * row["error"] + 0.02 * row["predicted"])
    for strategy in ("local", "mean-variance"):
        assert abs(rows[strategy]["mean"]) < 4 * rows[strategy]["std"] / np.sqrt(4000)
    assert rows["local"]["rmse"] < rows["delta"]["rmse"] < rows["unhedged"]["rmse"]


def test_without_jumps_the_error_falls_as_the_root_of_the_step():
    contract = fund(mortality=0)
    coarse, fine = (rows_of(contract, strategies=["delta"], rebalance=n, paths=4000)["delta"] for n in (6, 96))
    assert coarse["rmse"] / fine["rmse"] == pytest.approx(4, rel=0.1)


def test_a_fund_paid_out_in_instalments_is_replicated():
    payments = [
        {"name": "early", "type": "annuity", "state": "alive", "amount": "S", "frequency": 4},
        {
            "name": "late",
            "type": "annuity",
            "state": "alive",
            "amount": "2 * S + 1",
            "frequency": 4,
            "timing": "arrears",
        },
    ]
    rows = rows_of(fund({"jumps": CRASHES}, payments=payments, mortality=0), rebalance="quarterly", paths=200)
    assert max(rows[each]["rmse"] for each in rows if each != "unhedged") < 1e-5 * rows["unhedged"]["rmse"]


def test_no_hedge_is_kept_for_policies_that_are_certain_to_end():
    contract = fund(amount="S", mortality="force(where(t < 1, 0, 1))")
    rows = rows_of(contract, strategies=["unhedged", "local"], rebalance="quarterly", paths=200)
    assert rows["local"]["rmse"] < 1e-3 * rows["unhedged"]["rmse"]


def test_an_option_that_matches_the_guarantee_removes_the_crash_risk():
    put = {"put": {"type": "option", "maturity": 2, "payoff": "max(1 - S, 0)"}}
    rows = rows_of(fund({"jumps": CRASHES}, market={"instruments": put}, mortality=0), paths=2000)
    assert rows["local"]["rmse"] < 0.1 * rows["delta"]["rmse"]


def test_an_option_that_outlives_the_contract_is_sold_at_its_price():
    put = {"put": {"type": "option", "maturity": 4, "payoff": "max(1 - S, 0)"}}
    contract = fund({"jumps": CRASHES}, market={"instruments": put}, count=5, mortality=0.1)
    local = rows_of(contract, strategies=["local"], rebalance="weekly", paths=3000)["local"]
    assert abs(local["mean"]) < 4 * local["std"] / np.sqrt(3000)


def test_costs_are_a_share_of_what_is_bought_and_sold():
    years, prices = np.array([0.0, 1.0, 2.0]), np.array([10.0, 8.0, 15.0])
    rows = rows_of(fund(**FORWARD), rebalance="annual", cost=0.01, history=(years, prices))
    assert rows["delta"]["mean"] == pytest.approx(0.01 * 10 * (1 + 1.5 * np.exp(-0.06)), rel=1e-5)
    assert rows["unhedged"]["mean"] == pytest.approx(10 * (1.5 * np.exp(-0.06) - 1), rel=1e-8)


def test_a_historical_window_is_traded_at_the_hedge_of_each_date():
    years, prices = np.array([0.0, 1.0, 2.0]), np.array([1.0, 0.8, 0.9])
    contract, later = (
        fund({"jumps": CRASHES}, mortality=0),
        fund({"jumps": CRASHES, "spot": 0.8}, mortality=0, elapsed=1),
    )
    units = [hedge(each).rows[0]["units"] for each in (contract, later)]
    gains = np.diff(prices * np.exp(-0.03 * years)) @ units
    expected = 200 * (np.exp(-0.06) - reserve(contract).rows[0]["reserve"]) - gains
    local = rows_of(contract, rebalance="annual", history=(years, prices))["local"]
    assert local["mean"] == pytest.approx(expected, rel=1e-3)


def test_overlapping_windows_count_for_little():
    result = backtest(fund(mortality=0), strategies=["delta"], history=series())
    assert "1,461 windows overlap, and are worth only about 3 " in result.warnings[0]
    assert result.rows[0]["error"] > 0.4 * result.rows[0]["rmse"]


def test_mean_variance_closes_part_of_a_gap_in_wealth():
    contract = fund({"drift": 0.1}, **FORWARD)
    rows = rows_of(contract, strategies=["local", "mean-variance"], wealth=9, rebalance=100, paths=10_000)
    kept, row = np.exp(-2 * (0.07 / 0.15) ** 2), rows["mean-variance"]
    assert rows["local"]["mean"] == pytest.approx(1, rel=1e-5)
    assert row["rmse"] == pytest.approx(np.sqrt(kept), abs=4 * row["error"])
    assert row["predicted"] == pytest.approx(np.sqrt(kept * (1 - kept)), rel=1e-3)


def test_the_quantile_of_a_small_book_is_binomial():
    death = [{"name": "death", "type": "transition", "to": "dead", "amount": 1}]
    contract = fund(payments=death, mortality=0.05, count=30, market={"interest": {"force": 0}})
    law, row = stats.binom(30, -np.expm1(-0.1)), rows_of(contract, level=0.9)["unhedged"]
    assert row["quantile"] == pytest.approx(law.ppf(0.9) - law.mean())


@pytest.mark.parametrize("chain", [{}, {"onset": 4, "recovery": 300, "death": 1e-4}, {"count": {"well": 5, "ill": 2}}])
def test_policies_without_an_asset_vary_as_hattendorff_says(chain):
    result = backtest(sickness(**chain), paths=20_000)
    row = result.rows[0]
    assert row["rmse"] == pytest.approx(row["predicted"], abs=4 * row["error"])
    assert len(set(result.columns["rmse"])) == 1


def test_seeds_progress_and_the_choice_of_strategies():
    calls = []
    every = rows_of(fund(), paths=100, seed=4, progress=lambda *call: calls.append(call))
    assert calls == [(done, len(calls)) for done in range(1, len(calls) + 1)]
    assert rows_of(fund(), strategies=["mean-variance"], paths=100, seed=4) == {"mean-variance": every["mean-variance"]}
    assert rows_of(fund(), paths=100, seed=5) != every


def test_memory_does_not_grow_with_paths_times_steps():
    def peak(paths):
        tracemalloc.start()
        backtest(fund(), strategies=["delta"], rebalance=100, paths=paths)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(20_000) - peak(100) < 20_000 * 200 * 8 / 4


def test_a_strategy_without_meaning_is_left_out_unless_it_is_named():
    contract = fund(
        {"drift": 0.2, "jumps": {"model": "discrete", "intensity": 0.1, "sizes": [0.5], "probabilities": [1]}}
    )
    result = backtest(contract, paths=2000)
    assert "martingale" not in result.columns["strategy"]
    assert any("`martingale` is left out" in warning for warning in result.warnings)
    with pytest.raises(ModelError, match="signed"):
        backtest(contract, strategies=["martingale"])


def test_nothing_is_left_at_the_term():
    assert max(backtest(fund(elapsed=2), paths=100).columns["rmse"]) < 1e-9


@pytest.mark.parametrize(
    ("contract", "options", "message"),
    [
        (fund, {"rebalance": "hourly"}, "--rebalance: it is `hourly`; give one of daily"),
        (fund, {"rebalance": "nan"}, "--rebalance"),
        (fund, {"rebalance": 0}, "--rebalance"),
        (fund, {"rebalance": "1e9"}, "rebalance less often"),
        (fund, {"strategies": ["gamma"]}, "no strategy `gamma`"),
        (fund, {"cost": -0.1}, "--cost"),
        (fund, {"level": 99.5}, "--level"),
        (fund, {"wealth": float("nan")}, "--wealth"),
        (fund, {"paths": 1}, "--paths"),
        (fund, {"history": series(1)}, "cover 0.999.* years, but the contract runs for 2"),
        (fund, {"history": (np.array([0, 3.0]), np.array([1, -1.0]))}, "positive price"),
        (sickness, {"history": series()}, "no asset"),
        (lambda: fund(count=2.5), {}, r"spec.yaml:\d+: policy.count: .*whole"),
    ],
)
def test_bad_options_are_refused(contract, options, message):
    with pytest.raises(InputError, match=message):
        backtest(contract(), **options)
