"""The grid against closed forms, the other methods and itself."""

import numpy as np
import pytest
from references import MERTON, MODELS, annuity, assert_honest, at_term, black_scholes_call, european, life, on_death
from scipy import special
from support import contract_of

from thiele.contracts.errors import ModelError
from thiele.solvers import reserve
from thiele.solvers.factors import grid
from thiele.solvers.factors.building import system_of
from thiele.solvers.factors.grid import surfaces
from thiele.solvers.factors.grid.plan import Plan
from thiele.solvers.factors.grid.readings import Readings
from thiele.solvers.factors.grid.space.pilot import pilot_of
from thiele.solvers.factors.grid.time.schedule import periods_of
from thiele.solvers.factors.protocol import Request

PUT, CALL = "max(1 - S, 0)", "max(S - 1, 0)"
SQUARE_ROOT = {"start": 0.02, "drift": "0.2 * (0.03 - x)", "volatility": "0.25 * sqrt(x)"}
GAUSSIAN = {"start": 0.02, "drift": "0.1 * (0.03 - x)", "volatility": 0.01}
RATCHET = {"base": {"start": 1, "reset": {"frequency": "annual", "value": "max(base, S)"}}}
ECONOMY = {
    "regimes": {"calm": {"probability": 0.7, "rate": 0.04}, "slump": {"probability": 0.3, "rate": 0.0}},
    "switches": [{"from": "calm", "to": "slump", "intensity": 0.3}, {"from": "slump", "to": "calm", "intensity": 1}],
}


def system(spec):
    contract = contract_of(spec)
    return system_of(contract, contract.policy)


def plan(spec, reach=2.5):
    found = system(spec)
    return Plan(found, periods_of(found), pilot_of(found), reach)


def assert_gives(spec, wanted, relative=1e-4, **options):
    assert_honest(reserve(contract_of(spec), method="grid", **options).rows[0], "reserve", wanted, relative)


def assert_agrees(spec, other=None, relative=1e-4, **options):
    """With the default method, on this spec or an equivalent one, in every row."""
    wanted = reserve(contract_of(other or spec), **options).rows
    largest = max(abs(row["reserve"]) for row in wanted)
    for found, row in zip(reserve(contract_of(spec), method="grid", **options).rows, wanted, strict=True):
        assert abs(found["reserve"] - row["reserve"]) <= found["error"] + row["error"], (found, row)
        assert found["error"] <= relative * largest
        assert row["error"] <= 1e-6 * largest


def call(spot, years, rate=0.03, volatility=0.2):
    return np.exp(-rate * years) * np.array(black_scholes_call(spot * np.exp(rate * years), 1, volatility**2 * years))


def exchange(correlation):
    spec = european("max(S - U, 0)", term=5) | {"correlations": [{"between": ["S", "U"], "value": correlation}]}
    spec["market"]["assets"]["U"] = {"spot": 1.1, "volatility": 0.3}
    return spec, black_scholes_call(1, 1.1, 5 * (0.13 - 0.12 * correlation))[0]


@pytest.mark.parametrize("seed", range(8))
def test_errors_are_honest_for_random_kinks_and_steps(seed):
    random = np.random.default_rng(seed)
    term, volatility = float(10 ** random.uniform(-1, 1.5)), float(random.uniform(0.05, 0.5))
    strike = float(np.exp(random.normal() * volatility * term**0.5 / 2))
    payoff = f"where(S > {strike}, 1, 0)" if seed % 2 else f"max({strike} - S, 0)"
    assert_agrees(european(payoff, term=term, volatility=volatility), relative=1e-3)


@pytest.mark.parametrize(
    ("spec", "wanted"), [(european("max(S - 1.13, 0)", term=3), 1.13 * call(1 / 1.13, 3)[0]), exchange(0.5)]
)
def test_a_kink_between_nodes_converges_at_second_order_and_extrapolates_beyond(spec, wanted):
    readings = Readings(plan(spec), Request())
    coarse, middle, fine = (readings.figures(level).item() - wanted for level in (2, 4, 8))
    assert coarse / middle > 3.5
    assert 3.5 < middle / fine < 6
    assert abs(4 * fine - middle) / 3 < abs(fine) / 5


@pytest.mark.parametrize("model", ["merton", "kou", "discrete", "nig"])
def test_jumps_under_the_minimal_measure(model):
    assert_agrees(european(PUT, term=5, drift=0.06, **MODELS[model]))


def test_jumps_with_a_scale_that_changes():
    assert_agrees(european(PUT, term=2, drift=0.06, volatility=0.1, jumps=MERTON | {"scale": "1 - 0.2 * t"}))


def test_every_kind_of_payment_at_later_times_and_before_issue():
    payments = [
        on_death(PUT, frequency="annual"),
        on_death("max(1.02 ** t - S, 0)", start=1, stop=2),
        annuity("-0.01 * S", frequency="quarterly"),
        annuity(0.02, frequency="annual", timing="arrears"),
        annuity("0.03 * S"),
        at_term(CALL),
    ]
    spec = life(payments, "0.02 + 0.01 * t", 3, asset={}, policy={"elapsed": -0.4})
    assert_agrees(spec, at=(0, 1.4, 3.4), by_payment=True)


@pytest.mark.parametrize("intensity", ["where(t < 4, 0.02, 1e15)", "1e4 * (1 + t)"])
def test_certain_and_fast_transitions(intensity):
    assert_agrees(life([on_death("S * (1 + t)"), annuity(1)], intensity, 5, asset={}), at=(0, 4))


@pytest.mark.parametrize("start", [0, 1e-4, 0.02])
def test_a_square_root_rate_that_reaches_zero_discounts_a_deferred_benefit(start):
    payments = [annuity(1), on_death(3, frequency="annual")]
    assert_agrees(life(payments, 0.05, 5.4, "x", factors={"x": SQUARE_ROOT | {"start": start}}))


def test_a_factor_between_two_limits():
    share = {"start": 0.3, "drift": "0.5 * (0.6 - x)", "volatility": "0.8 * sqrt(x * (1 - x))"}
    assert_agrees(life([annuity("x")], factors={"x": share}), life([annuity("0.6 - 0.3 * exp(-0.5 * t)")]))


@pytest.mark.parametrize(
    ("factor", "path"),
    [({"start": 0.01, "drift": "0.09 * x"}, "0.01 * exp(0.09 * t)"), ({"start": 0.01}, "0.01")],
)
def test_without_volatility_it_gives_the_ode_with_recovery_and_regimes(factor, path):
    def spec(level, **factors):
        found = life([annuity(1), annuity(f"max({level} - 0.015, 0)", state="dead")], level, 20, "rate")
        found["transitions"].append({"from": "dead", "to": "alive", "intensity": f"200 * {level}"})
        return found | {"factors": {"economy": ECONOMY, **factors}}

    assert_agrees(spec("x", x=factor), spec(path))


def test_two_correlated_factors_with_growing_mortality():
    factors = {"x": GAUSSIAN, "m": {"start": 0.012, "drift": "0.09 * m", "volatility": 0.0008}}
    linked = [{"between": ["x", "m"], "value": 0.8}]
    assert_agrees(life([annuity(1), on_death(2)], "m", 20, "x", factors=factors, correlations=linked))


@pytest.mark.parametrize("correlation", [-0.9, 0.5])
def test_an_exchange_option(correlation):
    assert_gives(*exchange(correlation))


def test_heston_gives_fang_and_oosterlees_ten_year_call():
    variance = {"start": 0.0175, "drift": "1.5768 * (0.0398 - v)", "volatility": "0.5751 * sqrt(v)"}
    spec = european("max(S - 100, 0)", term=10, interest=0, spot=100, volatility="sqrt(v)")
    spec |= {"factors": {"v": variance}, "correlations": [{"between": ["S", "v"], "value": -0.5711}]}
    assert_gives(spec, 22.318945791)


def test_an_account_that_only_accumulates_gives_the_geometric_average_option():
    spec = european("max(exp(total / 5) - 1, 0)", term=5) | {"factors": {"total": {"start": 0, "drift": "log(S)"}}}
    variance = 0.04 * 5 / 3
    wanted = np.exp(-0.15) * black_scholes_call(np.exp(0.025 + variance / 2), 1, variance)[0]
    assert_gives(spec, wanted, 1e-3, tolerance=1e-3)


def test_a_ratchet_gives_spitzers_identity():
    years = np.arange(1, 5)
    gains = special.ndtr(-0.05 * years**0.5) + np.exp(0.03 * years) * special.ndtr(0.25 * years**0.5)
    means = [1.0]
    for count in years:
        means.append(gains[:count] @ means[::-1] / count)
    assert_gives(european("max(base, S)", term=4) | {"factors": RATCHET}, np.exp(-0.12) * means[-1])


def test_a_payment_on_a_reset_date_sees_the_level_before_it_even_on_the_first_day():
    fund = {"start": 1, "volatility": "0.2 * x", "reset": {"frequency": "annual", "value": "x + 1"}}
    spec = life([annuity("x", frequency="annual")], 0, 4, 0, factors={"x": fund}, policy={"elapsed": 1})
    assert_gives(spec, 1 + 2 + 3)


def test_slopes_and_shocks():
    answer = grid.solve(system(european(CALL, term=2)), Request(slopes=True, shocks=[{"S": 0.4}, {"S": 1.5}]))
    wanted = [*call(1, 2), call(0.4, 2)[0] - call(1, 2)[0], call(1.5, 2)[0] - call(1, 2)[0]]
    assert (np.abs(answer.figures[0, :, 0] - wanted) <= answer.errors[0, :, 0]).all()
    assert answer.errors.max() < 2e-5


def test_many_payments_taken_forward_add_up_to_the_reserve_taken_back():
    payments = [on_death("max(base - S, 0)", start=year, stop=year + 1) for year in range(3)] + [at_term("base")]
    factors = {"base": RATCHET["base"] | {"volatility": "0.05 * base"}, "economy": ECONOMY}
    spec = life(payments, "0.1 * S / (S + base)", 3, "rate", {"drift": 0.06, "jumps": MERTON}, factors=factors)
    found = plan(spec | {"correlations": [{"between": ["S", "base"], "value": 0.4}]})
    parts = Readings(found, Request(by_payment=True, slopes=True))
    assert parts.channels < len(payments)
    total = Readings(found, Request(slopes=True)).figures(1)
    np.testing.assert_allclose(parts.figures(1).sum(axis=-1, keepdims=True), total, rtol=1e-8)


@pytest.mark.parametrize("most_kept", [0, surfaces._MOST_KEPT])
def test_the_surface_leaves_out_the_days_payments(most_kept, monkeypatch):
    monkeypatch.setattr(surfaces, "_MOST_KEPT", most_kept)
    surface, spots = grid.surface(system(life([at_term(CALL, at=[1, 3])], 0, 3, asset={}))), np.linspace(0.6, 1.6, 23)
    for years in (0, 0.37, 0.9, 1, 2.5, 3):
        wanted = sum((call(spots, date - years) for date in (1, 3) if date > years), np.zeros((2, len(spots))))
        values, slopes = surface.at(years, {"S": spots}, slopes=True)
        np.testing.assert_allclose(values[0], wanted[0], atol=5e-5)
        np.testing.assert_allclose(slopes["S"][0], wanted[1], atol=1e-3)
        assert not values[1].any()


def test_a_range_that_is_too_narrow_is_widened():
    assert_gives(european("S ** 3", term=10, interest=0, volatility=0.3), np.exp(2.7))


@pytest.mark.parametrize(
    ("interest", "factor", "cause"),
    [
        ("x", {"start": 1, "drift": "x * x", "volatility": 0.1}, "`x` explodes"),
        ("-x", SQUARE_ROOT | {"drift": "0.01 * (0.02 - x)"}, "may be infinite"),
    ],
)
def test_a_model_that_explodes_is_refused(interest, factor, cause):
    with pytest.raises(ModelError, match=cause):
        grid.solve(system(life([annuity(1)], 0.01, 20, interest, factors={"x": factor})), Request())


def test_it_refuses_three_drivers_and_leaves_frequent_ratchets_to_simulation():
    assert "more than two" in grid.refusal(
        system(life([annuity("S * base")], interest="x", asset={}, factors=RATCHET | {"x": GAUSSIAN}))
    )
    spec = european("max(base, S)", term=20)
    monthly = {"base": {"start": 1, "reset": {"frequency": "monthly", "value": "max(base, S)"}}}
    assert grid.is_slow(system(spec | {"factors": monthly}))
    assert not grid.is_slow(system(spec | {"factors": RATCHET}))
    assert grid.is_slow(system(exchange(1)[0]))


@pytest.mark.parametrize("amount", ["where(count_of_years == 2, 1, 0)", "floor(count_of_years)"])
def test_it_refuses_a_step_at_a_level_where_a_factor_may_rest(amount):
    counter = {"start": 0, "reset": {"frequency": "annual", "value": "count_of_years + 1"}}
    assert "come to rest" in grid.refusal(system(life([annuity(amount)], factors={"count_of_years": counter})))
    assert grid.refusal(system(european("where(S > base, 1, 0)", term=3) | {"factors": RATCHET})) is None


def test_a_factor_that_drifts_into_its_limit_stays_there():
    falling = {"start": 0.1, "drift": -0.02, "volatility": "0.0001 * sqrt(x)"}
    assert_gives(life([annuity("x")], 0, 10, 0, factors={"x": falling}), 0.25, 1e-3)


def test_the_surface_follows_a_quick_chain_just_before_a_date():
    surface = grid.surface(system(life([at_term("S")], 30, 3, asset={})))
    for left in (0.2, 0.1, 0.03, 0.01):
        values, _ = surface.at(3 - left, {"S": np.ones(1)}, slopes=False)
        assert values[0, 0] == pytest.approx(np.exp(-30 * left), abs=3e-4)


def test_nodes_crowd_around_a_factor_that_first_moves_at_a_reset():
    _, base = plan(european("max(base, S)", term=5) | {"factors": RATCHET}).axes
    assert base.name == "base"
    assert base.width < 0.3
