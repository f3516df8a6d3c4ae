"""Reserves and hedges of linked contracts."""

import math

import numpy as np
import pytest
import QuantLib as ql
from references import (
    KOU,
    MERTON,
    MODELS,
    annuity,
    assert_honest,
    at_term,
    black_scholes_call,
    european,
    life,
    lognormal_mean,
    merton_call,
    merton_mixture,
    on_death,
    row,
)
from scipy import integrate, stats
from support import contract_of

from thiele.contracts import InputError, ModelError
from thiele.solvers import dispatch, hedge, reserve

R = 0.03


def value(spec, **options):
    return reserve(contract_of(spec), **options).rows[0]


def units(spec, criterion="local", **options):
    return hedge(contract_of(spec), criterion=criterion, **options).rows[0]


@pytest.mark.parametrize("method", ["closed-form", "fourier"])
@pytest.mark.parametrize("term", [1e-4, 1, 150])
@pytest.mark.parametrize("strike", [1e-3, 0.999, 1.3, 50])
def test_a_guarantee_has_the_black_scholes_value_and_delta(method, term, strike):
    spec = european(f"max(S, {strike})", term, drift=0.08)
    price, slope = np.array(black_scholes_call(math.exp(R * term), strike, 0.04 * term)) * math.exp(-R * term)
    assert_honest(value(spec, method=method), "reserve", price + strike * math.exp(-R * term), 1e-7)
    assert_honest(units(spec, method=method), "units", slope, 1e-7, floor=1e-9)


PAYOFFS = [
    ("min(max(S, 0.9), 1.5)", lambda s: min(max(s, 0.9), 1.5), (0.9, 1.5)),
    ("where(S > 1.1, 1, 0)", lambda s: s > 1.1, (1.1,)),
    (
        "where(S > 0.8 and S <= 1.2, 3 * S, abs(S - 2))",
        lambda s: 3 * s if 0.8 < s <= 1.2 else abs(s - 2),
        (0.8, 1.2, 2),
    ),
    ("min(max(S, 1), 1e12)", lambda s: max(s, 1), (1,)),
    ("S ** 2", lambda s: s**2, ()),
    ("1 / S", lambda s: 1 / s, ()),
    ("log(S) + 2", lambda s: math.log(s) + 2, ()),
    ("max(S ** 0.7, 1.05)", lambda s: max(s**0.7, 1.05), (1.05 ** (1 / 0.7),)),
    ("max(S - 1, 0) ** 2", lambda s: max(s - 1, 0) ** 2, (1,)),
    ("where(S * S > 2, S, exp(-S))", lambda s: s if s * s > 2 else math.exp(-s), (math.sqrt(2),)),
    ("min(floor(4 * S), 8)", lambda s: min(math.floor(4 * s), 8), np.arange(1, 9) / 4),
]


@pytest.mark.parametrize("jumps", [False, True])
@pytest.mark.parametrize(("written", "payoff", "kinks"), PAYOFFS, ids=[each[0] for each in PAYOFFS])
def test_any_payoff_agrees_with_quadrature(written, payoff, kinks, jumps):
    mixture = list(zip(*merton_mixture(2, 0.15, 0.4 * jumps, -0.2, 0.1), strict=True))

    def worth(spot):
        forward = spot * math.exp(2 * R)
        means = (p * lognormal_mean(payoff, forward * g, v, kinks) for p, g, v in mixture if p > 1e-15)
        return math.exp(-2 * R) * sum(means)

    spec = european(written, 2, volatility=0.15, **({"jumps": MERTON} if jumps else {}))
    assert_honest(value(spec), "reserve", worth(1), 1e-7, floor=1e-11)
    assert units(spec, "delta")["units"] == pytest.approx((worth(1.0001) - worth(0.9999)) / 0.0002, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("term", "strike", "volatility", "intensity", "mean", "std"),
    [
        (1 / 365, 1, 0.15, 0.4, -0.2, 0.1),
        (1 / 365, 0.7, 0.15, 0.4, -0.2, 0.1),
        (100, 20, 0.15, 0.4, -0.2, 0.1),
        (1, 0.05, 0.15, 0.4, -0.2, 0.1),
        (1, 5, 0.15, 0.4, 0.2, 0.3),
        (1, 1, 0.1, 800, -0.002, 0.01),
        (30, 2, 0, 500, 0.001, 0.01),
        (0.5, 1, 0.001, 300, -0.02, 0.0005),
        (1, 1, 0, 0.4, -0.2, 0.1),
    ],
)
def test_extreme_merton_markets_agree_with_the_series(term, strike, volatility, intensity, mean, std):
    jumps = {"model": "merton", "intensity": intensity, "mean": mean, "std": std}
    spec = european(f"max(S, {strike})", term, volatility=volatility, jumps=jumps)
    price, slope = merton_call(math.exp(R * term), strike, term, max(volatility, 1e-30), intensity, mean, std)
    assert_honest(value(spec), "reserve", (price + strike) * math.exp(-R * term), 1e-7, floor=1e-11)
    assert_honest(units(spec, "delta"), "units", slope * math.exp(-R * term), 1e-7, floor=1e-9)


def test_a_lattice_of_jumps_without_a_diffusion_agrees_with_the_poisson_sum():
    jumps = {"model": "discrete", "intensity": 200, "sizes": [-0.02], "probabilities": [1]}
    counts = np.arange(500)
    prices = np.exp(R - 0.02 * counts - 200 * math.expm1(-0.02))
    wanted = math.exp(-R) * stats.poisson.pmf(counts, 200) @ np.maximum(1 - prices, 0)
    assert_honest(value(european("max(1 - S, 0)", volatility=0, jumps=jumps)), "reserve", wanted, 1e-7)


def quantlib_call(engine_of, strike, days):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2020)
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed())) for each in (R, 0))
    option = ql.EuropeanOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + days))
    option.setPricingEngine(engine_of(ql.QuoteHandle(ql.SimpleQuote(1.0)), rate, dividend))
    return option.NPV()


@pytest.mark.parametrize(("strike", "days"), [(0.8, 365), (1.0, 730), (1.3, 1825)])
def test_prices_agree_with_quantlib(strike, days):
    def merton(spot, rate, dividend):  # Bates's model with a variance that stands still
        process = ql.BatesProcess(rate, dividend, spot, 0.0225, 1, 0.0225, 1e-4, 0, 0.4, -0.2, 0.1)
        return ql.BatesEngine(ql.BatesModel(process), 192)

    def variance_gamma(spot, rate, dividend):
        return ql.VarianceGammaEngine(ql.VarianceGammaProcess(spot, dividend, rate, 0.12, 0.2, -0.14))

    # QuantLib integrates the variance gamma model to 1e-5 only.
    for model, engine, accuracy in (("merton", merton, 1e-7), ("variance-gamma", variance_gamma, 1e-5)):
        found = value(european(f"max(S - {strike}, 0)", days / 365, **MODELS[model]))["reserve"]
        assert found == pytest.approx(quantlib_call(engine, strike, days), abs=accuracy)


def endowment(asset, **keys):
    benefit = "max(S, exp(0.01 * t))"
    return life([on_death(benefit), at_term(benefit), annuity("-0.01 * S")], "0.01 * 1.1 ** t", 5, asset=asset, **keys)


def test_a_death_benefit_is_the_integral_of_option_prices():
    def density(t):
        strike = math.exp(0.01 * t)
        price = merton_call(math.exp(R * t), strike, t, 0.15, 0.4, -0.2, 0.1)[0] + strike
        return 0.05 * math.exp(-(0.05 + R) * t) * price

    wanted = integrate.quad(lambda root: 2 * root * density(root**2), 0, 3, epsrel=1e-12)[0]
    spec = life([on_death("max(S, exp(0.01 * t))")], 0.05, 9, asset=MODELS["merton"])
    assert_honest(value(spec), "reserve", wanted, 1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_the_delta_agrees_with_bumping_and_repricing(model):
    up, down = (value(endowment(MODELS[model] | {"drift": 0.05, "spot": spot})) for spot in (1.1005, 1.0995))
    found = hedge(contract_of(endowment(MODELS[model] | {"drift": 0.05, "spot": 1.1})), criterion="delta")
    assert found.rows[0]["units"] == pytest.approx((up["reserve"] - down["reserve"]) / 0.001, rel=2e-6)
    assert not found.warnings


@pytest.mark.parametrize("criterion", ["local", "martingale"])
def test_the_quadratic_hedges_agree_with_repricing_after_each_jump(criterion):
    asset = MODELS["discrete"] | {"drift": 0.08}

    def worth(spot):
        return value(endowment(asset | {"spot": spot}))["reserve"]

    moves, rates = np.expm1([-0.3, 0.1]), np.array([0.2, 0.3])
    if criterion == "martingale":
        rates = rates * (1 - 0.05 / (0.04 + rates @ moves**2) * moves)
    changes = np.array([worth(1 + move) - worth(1) for move in moves])
    wanted = (0.04 * units(endowment(asset), "delta")["units"] + rates @ (changes * moves)) / (0.04 + rates @ moves**2)
    assert units(endowment(asset), criterion)["units"] == pytest.approx(wanted, rel=1e-7)


def test_the_minimal_measure_tilts_the_rates_of_the_jumps():
    moves, rates = np.expm1([-0.3, 0.1]), np.array([0.2, 0.3])
    rates = rates * (1 - 0.05 / (0.04 + rates @ moves**2) * moves)
    tilted = MODELS["discrete"]["jumps"] | {"intensity": rates.sum(), "probabilities": rates / rates.sum()}
    found = value(endowment(MODELS["discrete"] | {"drift": 0.08}))["reserve"]
    assert found == pytest.approx(value(endowment({"jumps": tilted}))["reserve"], rel=1e-8)


def test_without_jumps_every_criterion_gives_the_delta():
    spec = endowment({"drift": 0.08, "jumps": MERTON | {"intensity": 0}})
    wanted = units(endowment({}), "delta")["units"]
    assert [units(spec, each)["units"] for each in dispatch.CRITERIA] == pytest.approx([wanted] * 4, rel=1e-8)


def test_a_volatility_and_interest_that_change_enter_by_their_integrals():
    spec = european("max(S - 1, 0)", 4, "0.01 * t", volatility="where(t < 1, 0.3, 0.1 * sqrt(t))", drift="0.02 * t")
    wanted = math.exp(-0.08) * black_scholes_call(math.exp(0.08), 1, 0.09 + 0.075)[0]
    assert_honest(value(spec), "reserve", wanted, 1e-8)


@pytest.mark.parametrize("scale", ["where(t < 1, 0.3, 0.9)", "0.2 + 0.4 * t"])
def test_a_scale_on_the_jumps_gives_the_second_moment_of_the_price(scale):
    mean_square = {"w": 0.3**2 + 0.9**2, "0": (1 - 0.2**3) / 1.2}[scale[0]]
    spread = 0.4 * (math.exp(-0.4 + 0.02) - 2 * math.exp(-0.2 + 0.005) + 1)
    spec = european("S ** 2", 2, 0, jumps=MERTON | {"scale": scale})
    assert_honest(value(spec), "reserve", math.exp(0.08 + spread * mean_square), 1e-7, floor=1e-11)


def test_an_asset_without_risk_grows_at_the_short_rate():
    spec = european("max(S, 1)", volatility=0, drift=0.08)
    assert (value(spec)["reserve"], units(spec)["units"]) == pytest.approx((1, 1))
    with pytest.raises(ModelError, match="no risk"):
        units(spec, "mean-variance")


def test_mean_variance_hedging_buys_more_when_wealth_falls_short():
    spec = european("max(S, 1)", drift=0.07)
    result = hedge(contract_of(spec), criterion="mean-variance", wealth=0.9)
    assert result.rows[0]["units"] == pytest.approx(units(spec)["units"] + (value(spec)["reserve"] - 0.9))
    assert sum(result.columns["value"]) == pytest.approx(0.9)


def test_a_signed_measure_gets_a_warning_only_where_it_matters():
    calm = contract_of(european("max(S - 1, 0)", 5, drift=0.07, **MODELS["merton"]))
    wild = contract_of(european("max(S - 1, 0)", 5, drift=0.2, volatility=0.1, jumps=KOU | {"up_rate": 6}))
    assert not reserve(calm).warnings
    assert "signed" in reserve(wild).warnings[0]
    with pytest.raises(ModelError, match="`martingale` has no meaning"):
        hedge(wild, criterion="martingale")


@pytest.mark.parametrize(("up_rate", "criterion"), [(2, "local"), (1.5, "delta"), (2.5, "martingale")])
def test_a_missing_moment_is_refused_by_its_parameter(up_rate, criterion):
    with pytest.raises(ModelError, match="up_rate"):
        units(european("max(S, 1)", drift=0.05, jumps=KOU | {"up_rate": up_rate}), criterion)


@pytest.mark.parametrize("spec", [european("exp(S)", 5), european("S ** 4", jumps=KOU | {"up_rate": 3.5})])
def test_a_payoff_without_a_mean_is_refused(spec):
    with pytest.raises((ModelError, InputError), match=r"grows so fast|overflows"):
        value(spec)


def test_a_payoff_that_fails_at_some_prices_is_refused():
    with pytest.raises(InputError, match="not a number"):
        value(european("sqrt(S - 0.9)"))


def test_a_linked_contract_for_life_is_worth_the_fund():
    spec = life([on_death("S * exp(-0.01 * t)"), annuity("0.01 * S * exp(-0.01 * t)")], 0.05, "life", asset={})
    assert_honest(value(spec), "reserve", 1, 1e-8)


def test_policies_may_differ_in_their_jumps():
    spec = european("max(S, 1)", jumps=MERTON | {"intensity": "crashes"}) | {"parameters": {"crashes": 0.4}}
    contract, crashes = contract_of(spec), np.array([2, 0, 0.4, 2])
    found = dispatch.value(contract, contract.policies({"crashes": crashes}, np.arange(4))).figures[0, 0]
    wanted = [row(reserve(contract_of(spec, crashes=float(each))), state="alive")["reserve"] for each in crashes]
    assert found == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
@pytest.mark.parametrize("benefit", ["max(cover - S, 0)", "where(S < cover, 1, 0)"])
def test_the_error_holds_for_strikes_near_the_price(benefit, tolerance):
    payments = [on_death(benefit), at_term(benefit)]
    contract = contract_of(life(payments, "0.0004 + 0.00006 * 1.09 ** age", asset={}, parameters={"cover": 1}))
    random = np.random.default_rng(0)
    ranges = {"cover": (0.6, 1.4), "policy.age": (30, 70), "policy.term": (1, 20)}
    policies = contract.policies({name: random.uniform(*ends, 4000) for name, ends in ranges.items()}, np.arange(4000))
    rough, fine = (
        dispatch.value(contract, policies, tolerance=each, criterion="delta", strict=False)
        for each in (tolerance, 1e-10)
    )
    assert (np.abs(rough.figures - fine.figures) <= rough.errors + fine.errors).all()


@pytest.mark.parametrize("criterion", dispatch.CRITERIA)
def test_mertons_short_series_agrees_with_the_same_law_as_a_density(criterion):
    written = "0.4 / (0.1 * sqrt(2 * pi)) * exp(-((z + 0.2) / 0.1) ** 2 / 2)"
    density = {"model": "density", "density": written, "low": -1.2, "high": 0.8}
    short, long = (
        units(european("where(S < 0.99, 2, S)", 0.01, drift=0.07, jumps=each), criterion) for each in (MERTON, density)
    )
    assert short["units"] == pytest.approx(long["units"], rel=1e-8)
