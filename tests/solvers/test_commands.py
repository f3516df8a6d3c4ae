import math

import numpy as np
import pytest
from references import annuity, assert_honest, at_term, life, on_death, row
from support import EXAMPLES, contract_of

from thiele.contracts import InputError, ModelError
from thiele.solvers import cashflows, hedge, premium, probabilities, reserve, risk
from thiele.specs import load

MU, R = 0.02, 0.03


def priced(payments, start=1.0, **keys):
    return contract_of(life(payments, parameters={"x": start}, **keys))


@pytest.mark.parametrize("start", [0, 1, -1e6])
def test_a_level_premium_is_the_intensity_times_the_benefit(start):
    contract = priced([annuity("-x"), on_death(1000)], start, policy={"count": 50})
    assert_honest(premium(contract, "x").rows[0], "value", 1000 * MU, 1e-7)


def test_a_target_is_for_one_policy():
    contract = priced([at_term("x")], policy={"count": 50})
    assert_honest(premium(contract, "x", target=2).rows[0], "value", 2 * math.exp(0.5), 1e-7)


def test_a_parameter_that_enters_nonlinearly_is_solved():
    contract = priced([at_term(1)], 0.5, intensity="x")
    assert_honest(premium(contract, "x", target=0.6).rows[0], "value", -math.log(0.6) / 10 - R, 1e-6)


def test_a_search_leaves_a_flat_stretch():
    assert premium(priced([at_term("max(x - 500, 0) - 1")]), "x").rows[0]["value"] == pytest.approx(501)


def test_a_fee_is_solved_for_a_guarantee():
    payments = [at_term("max(1 - S * exp(-x * t), 0)"), annuity("-x * S * exp(-x * t)")]
    fee = premium(priced(payments, 0.01, asset={}), "x").rows[0]["value"]
    assert 0.005 < fee < 0.03
    assert reserve(priced(payments, fee, asset={})).rows[0]["reserve"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("amount", "reason"),
    [("1", "whatever the value"), ("1 + x ** 2", "it ran from"), ("where(x < 2, -1, 1)", "at 2 it steps")],
)
def test_a_reserve_that_never_meets_the_target_is_refused(amount, reason):
    with pytest.raises(ModelError, match=f"no value of `x`.*{reason}"):
        premium(priced([at_term(amount)]), "x")


def test_a_misspelt_parameter_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean `premium`"):
        premium(load(EXAMPLES / "disability.yaml"), "premum")


def test_probabilities_run_yearly_to_the_term_by_default():
    result = probabilities(contract_of(life([annuity(1)], term=3, policy={"elapsed": 0.5})))
    rows = [each for each in result.rows if each["state"] == "dead"]
    assert [(each["time"], each["policy_time"]) for each in rows] == [(0, 0.5), (1, 1.5), (2, 2.5), (2.5, 3)]
    for each in rows:
        assert_honest(each, "probability", -math.expm1(-MU * each["time"]), 1e-8)


def test_probabilities_start_from_the_counts_by_state():
    contract = contract_of(life([annuity(1)], policy={"count": {"alive": 3, "dead": 1}}))
    assert row(probabilities(contract, at=[5]), state="alive")["probability"] == pytest.approx(0.75 * math.exp(-0.1))


def test_each_cash_flow_falls_in_its_period():
    payments = [
        annuity(1, frequency="annual"),
        annuity(1, frequency="annual", timing="arrears"),
        at_term(1, at=[1, 3]),
        on_death(1, frequency="annual"),
        annuity(1),
    ]
    result = cashflows(contract_of(life(payments, term=3, policy={"count": 10})))
    amounts = np.reshape(result.columns["amount"], (3, 5)).T / 10
    alive = np.exp(-MU * np.arange(4))
    wanted = [alive[:3], alive[1:], [0, alive[1], alive[3]], -np.diff(alive), -np.diff(alive) / MU]
    assert amounts == pytest.approx(np.array(wanted), rel=1e-9)
    assert result.columns["end"][-1] == 3


def test_a_payment_at_a_periods_end_may_fall_after_the_term():
    result = cashflows(contract_of(life([on_death(1, frequency="annual")], term=1.5)), step=0.5)
    assert result.columns["amount"] == pytest.approx([0, 1 - math.exp(-MU), 0, math.exp(-MU) - math.exp(-1.5 * MU)])


def test_amounts_are_real_world_and_values_are_priced():
    found = cashflows(contract_of(life([at_term("S")], term=1, asset={"drift": 0.08}))).rows[0]
    assert (found["amount"], found["present_value"]) == pytest.approx((math.exp(0.08 - MU), math.exp(-MU)))


@pytest.mark.parametrize("name", ["payment-protection", "crash-guarantee"])
def test_odd_periods_add_up_to_the_reserve_and_the_details_to_the_risk(name):
    contract = load(EXAMPLES / f"{name}.yaml")
    values = cashflows(contract, step=0.7).columns["present_value"]
    assert sum(values) == pytest.approx(sum(hedge(contract).columns["value"]), abs=1e-7 * np.abs(values).sum())
    variance = {each["source"]: each["variance"] for each in risk(contract).rows}
    assert variance["residual"] == pytest.approx(sum(figure for source, figure in variance.items() if "/" in source))


def test_a_pure_endowment_has_the_binomial_variance_and_it_runs_off():
    result = risk(contract_of(life([at_term(1)], policy={"count": 40})), at=[0, 4, 10, 12])
    for time in (0, 4, 10, 12):
        left = max(10 - time, 0)
        wanted = 40 * math.exp(-2 * R * 10 - MU * 10) * -math.expm1(-MU * left)
        assert_honest(row(result, source="unsystematic/alive->dead", time=time), "variance", wanted, 1e-7)


def test_a_benefit_that_equals_the_reserve_carries_no_risk():
    result = risk(contract_of(life([at_term(1), on_death("exp(-0.03 * (10 - t))")])))
    assert row(result, source="residual")["variance"] < 1e-20
    assert not result.warnings


@pytest.mark.parametrize(
    "call",
    [
        lambda contract: reserve(contract, at=[-1]),
        lambda contract: reserve(contract, at=[math.nan]),
        lambda contract: reserve(contract, tolerance=0),
        lambda contract: reserve(contract, method="magic"),
        lambda contract: cashflows(contract, step=1e-9),
        lambda contract: hedge(contract, criterion="best"),
        lambda contract: hedge(contract, wealth=math.inf),
    ],
)
def test_options_that_make_no_sense_are_refused(call):
    with pytest.raises(InputError):
        call(contract_of(life([annuity(1)])))


@pytest.mark.parametrize(
    ("spec", "method", "message"),
    [
        (life([at_term("S")], asset={}), "ode", "use closed-form or fourier"),
        (life([at_term(1)]), "fourier", "no payment depends on an asset"),
        (life([at_term("S")], "0.01 * S", asset={}), "fourier", "one asset and no factors"),
    ],
)
def test_what_no_method_covers_is_refused_by_name(spec, method, message):
    with pytest.raises(ModelError, match=message):
        reserve(contract_of(spec), method=method)
