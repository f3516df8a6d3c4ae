"""The risk of linked contracts, and hedges with options."""

import math

import numpy as np
import pytest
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

from thiele.contracts import ModelError
from thiele.solvers import hedge, reserve, risk
from thiele.solvers.commands.common import Holdings
from thiele.solvers.spectral.tables import hedge_tables

R = 0.03
PUT = {"type": "option", "maturity": 1, "payoff": "max(0.9 - S, 0)"}
SIZES, RATES = np.array([-0.3, 0.1]), np.array([0.2, 0.3])


def variances(spec, **options):
    result = risk(contract_of(spec), **{"tolerance": 1e-3} | options)
    return {each["source"]: each for each in result.rows}


@pytest.mark.parametrize("criterion", ["local", "martingale", "mean-variance", "delta"])
@pytest.mark.parametrize("power", [2, -1, 0.5])
def test_a_power_of_the_price_has_its_closed_form(criterion, power):
    moves, excess, term = np.expm1(SIZES), 0.05, 3
    premium = excess / (0.04 + RATES @ moves**2)
    priced = RATES * (1 - premium * moves)
    rates, drift = (priced, 0) if criterion == "martingale" else (RATES, excess)

    def exponent(z, rates, drift):
        return drift * z + 0.02 * z * (z - 1) + rates @ (np.exp(z * SIZES) - 1 - z * moves)

    changes = np.expm1(power * SIZES)
    held = power if criterion == "delta" else (0.04 * power + rates @ (changes * moves)) / (0.04 + rates @ moves**2)
    backward = 2 * exponent(power, priced, 0) - (criterion == "mean-variance") * premium * excess
    forward, discount = exponent(2 * power, rates, drift), math.exp(2 * (power - 1) * R * term)
    squares = discount * (math.exp(forward * term) - math.exp(backward * term)) / (forward - backward)
    unhedged = discount * (math.exp(forward * term) - math.exp(2 * term * exponent(power, rates, drift)))

    found = variances(european(f"S ** {power}", term, drift=0.08, **MODELS["discrete"]), criterion=criterion)
    assert_honest(found["financial/diffusion"], "variance", 0.04 * (power - held) ** 2 * squares, 1e-3)
    assert_honest(found["financial/jumps"], "variance", rates @ (changes - held * moves) ** 2 * squares, 1e-3)
    assert_honest(found["unhedged"], "variance", unhedged, 1e-3)


@pytest.mark.parametrize(
    ("written", "payoff", "term", "tolerance"),
    [
        ("max(S - 1, 0)", lambda s: max(s - 1, 0), 1 / 365, 1e-4),
        ("max(1 - S, 0)", lambda s: max(1 - s, 0), 2, 1e-6),
        ("max(1 - S, 0)", lambda s: max(1 - s, 0), 60, 1e-3),
        ("max(S - 1, 0) ** 2", lambda s: max(s - 1, 0) ** 2, 2, 1e-5),
        ("where(S > 1, 1, 0)", lambda s: s > 1, 2, 5e-3),
    ],
)
def test_the_unhedged_risk_is_the_variance_of_the_payoff(written, payoff, term, tolerance):
    mixture = [each for each in zip(*merton_mixture(term, 0.15, 0.4, -0.2, 0.1), strict=True) if each[0] > 1e-14]
    first, second = (
        sum(p * lognormal_mean(function, math.exp(0.06 * term) * g, v, (1,)) for p, g, v in mixture)
        for function in (payoff, lambda s: payoff(s) ** 2)
    )
    found = variances(european(written, term, drift=0.06, **MODELS["merton"]), tolerance=tolerance)
    assert_honest(found["unhedged"], "variance", math.exp(-2 * R * term) * (second - first**2), tolerance)


def test_the_residual_of_a_call_agrees_with_quadrature_over_time_price_and_jump():
    normal, weights = np.polynomial.hermite_e.hermegauss(24)
    jumps, rates = -0.2 + 0.1 * normal, 0.4 * weights / weights.sum()
    logs = np.linspace(-2.5, 1.2, 741)

    def rate(time):
        prices = np.exp(logs[:, None] + np.append(0, jumps))
        values, slopes = merton_call(prices, 1, 1 - time, 0.15, 0.4, -0.2, 0.1)
        changes, moves = values[:, 1:] - values[:, :1], np.expm1(jumps)
        own = 0.0225 * slopes[:, 0] ** 2 + changes**2 @ rates
        left = own - (0.0225 * slopes[:, 0] + changes * moves @ rates) ** 2 / (0.0225 + rates @ moves**2)
        chances, growth, spread = merton_mixture(time, 0.15, 0.4, -0.2, 0.1)
        return left @ stats.norm.pdf(logs[:, None], np.log(growth) - spread / 2, np.sqrt(spread)) @ chances * 0.005

    wanted = integrate.fixed_quad(np.vectorize(lambda root: 2 * root * rate(1 - root**2)), 0, 1, n=8)[0]
    found = variances(european("max(S - 1, 0)", interest=0, **MODELS["merton"]))
    assert found["residual"]["variance"] == pytest.approx(wanted, rel=1e-4)


def test_a_complete_market_leaves_only_mortality():
    # Møller's formula for a pure endowment: the squared option value, weighted by the deaths.
    def rate(time):
        def squared(price):
            return (black_scholes_call(price, 1, 0.04 * (5 - time))[0] + 1) ** 2

        return (
            0.02
            * math.exp(-0.02 * time - 0.04 * (5 - time))
            * lognormal_mean(squared, math.exp(0.05 * time), 0.04 * time)
        )

    found = variances(life([at_term("max(S, 1)")], 0.02, 5, 0, {"drift": 0.05}, policy={"count": 30}))
    assert_honest(found["unsystematic"], "variance", 30 * integrate.quad(rate, 0, 5, epsrel=1e-8)[0], 1e-3)
    assert found["financial"]["variance"] < 1e-20


def sickness(amount, recovery, **keys):
    transitions = [
        {"from": "alive", "to": "ill", "intensity": 0.8},
        {"from": "ill", "to": "alive", "intensity": recovery},
        {"from": ["alive", "ill"], "to": "dead", "intensity": "where(t < 2.5, 0.05, 1e15)"},
    ]
    payments = [
        annuity(f"20 * {amount}", state="ill"),
        annuity(-1, frequency="quarterly"),
        at_term(amount, state="ill", at=1.2),
        on_death(f"3 * {amount}", frequency="annual"),
    ]
    return life(payments, term=3, states=["alive", "ill", "dead"], transitions=transitions, **keys)


@pytest.mark.parametrize("recovery", [0.5, 300])
def test_an_asset_that_stands_still_gives_the_risk_of_the_chain(recovery):
    wanted = variances(sickness("exp(0.03 * t)", recovery), tolerance=1e-8)
    found = variances(sickness("S", recovery, asset={"volatility": 1e-7}))
    for source in ("unhedged", "unsystematic/alive->ill", "unsystematic/ill->alive", "unsystematic/alive->dead"):
        assert_honest(found[source], "variance", wanted[source]["variance"], 1e-3, floor=1e-8)


def test_competing_certain_deaths_carry_their_binomial_risk():
    certain = "where(t < 1, 0, 1e15)"
    transitions = [
        {"from": "alive", "to": to, "intensity": f"{share} * {certain}"} for to, share in (("dead", 0.2), ("lost", 0.8))
    ]
    spec = life(
        [on_death("S")],
        term=2,
        interest=0,
        asset={"volatility": 1e-7},
        states=["alive", "dead", "lost"],
        transitions=transitions,
    )
    assert variances(spec)["residual"]["variance"] == pytest.approx(0.16, rel=1e-4)


def test_unsystematic_risk_grows_with_the_count_and_the_rest_with_its_square():
    one, two, three = (
        variances(sickness("max(S, 1)", 0.5, asset=MODELS["merton"], policy={"count": count})) for count in (1, 2, 3)
    )
    assert three["unsystematic"]["variance"] == pytest.approx(3 * one["unsystematic"]["variance"])
    financial = [each["financial"]["variance"] for each in (one, two, three)]
    assert financial[2] == pytest.approx(3 * financial[1] - 3 * financial[0])
    assert 3 * financial[0] < financial[1] < 4 * financial[0]


def test_the_projection_beats_the_delta_and_a_put_beats_both():
    def residual(criterion, instruments=None):
        spec = european("max(1 - S, 0)", instruments=instruments, drift=0.07, **MODELS["merton"])
        return variances(spec, criterion=criterion)["residual"]["variance"]

    assert residual("delta") > residual("local") > residual("mean-variance") > 3 * residual("local", {"put": PUT}) > 0


@pytest.mark.parametrize("model", ["merton", "kou", "variance-gamma"])
def test_a_traded_liability_is_hedged_by_itself(model):
    spec = european("5 * max(0.9 - S, 0) + 2 * S", instruments={"put": PUT}, drift=0.05, **MODELS[model])
    assert hedge(contract_of(spec)).columns["units"] == pytest.approx([2, 5, 0], abs=1e-6)
    found = variances(spec)
    assert found["residual"]["variance"] < 1e-7 * found["unhedged"]["variance"]


@pytest.mark.parametrize("criterion", ["local", "martingale"])
def test_the_hedge_with_a_put_is_the_least_squares_fit_over_the_jumps(criterion):
    asset = MODELS["discrete"] | {"drift": 0.08}
    moves = np.expm1(SIZES)
    rates = RATES * (1 - (criterion == "martingale") * 0.05 / (0.04 + RATES @ moves**2) * moves)

    def noises(payments, intensity, term):
        def worth(spot):
            return reserve(
                contract_of(life(payments, intensity, term, asset=asset | {"spot": spot})), tolerance=1e-9
            ).rows[0]["reserve"]

        slope = hedge(
            contract_of(life(payments, intensity, term, asset=asset)), criterion="delta", tolerance=1e-9
        ).rows[0]["units"]
        return np.append(0.2 * slope, np.sqrt(rates) * [worth(1 + move) - worth(1) for move in moves])

    payments = [on_death("max(S, 1.2)"), at_term("max(S, 1)")]
    traded = np.array([noises([at_term("S")], 0, 1), noises([at_term(PUT["payoff"])], 0, 1)])
    wanted = np.linalg.lstsq(traded.T, noises(payments, 0.1, 4))[0]
    result = hedge(contract_of(life(payments, 0.1, 4, asset=asset, instruments={"put": PUT})), criterion=criterion)
    for found, units in zip(result.rows, wanted, strict=False):
        assert_honest(found, "units", units, 1e-3, floor=1e-9)


def test_two_options_complete_a_market_with_two_jumps():
    instruments = {"put": PUT | {"maturity": 3}, "square": {"type": "option", "maturity": 3, "payoff": "S ** 2"}}
    found = variances(european("max(S - 1, 0)", instruments=instruments, **MODELS["discrete"]), tolerance=None)
    assert found["residual"]["variance"] < 1e-6 * found["unhedged"]["variance"]


def test_redundant_instruments_share_the_hedge_and_are_named():
    result = hedge(contract_of(european("S", instruments={"put": PUT})))
    slope = math.exp(-R) * black_scholes_call(math.exp(R), 0.9, 0.04)[1] - 1
    assert result.columns["units"][:2] == pytest.approx([0.5, 0.5 / slope])
    assert "redundant instruments: S, put" in result.notes[0]


def test_the_remaining_risk_falls_to_nothing():
    result = risk(contract_of(european("S ** 2", 2, 0, **MODELS["discrete"])), at=[0, 0.7, 2])
    start, later, end = (row(result, source="residual", time=time)["variance"] for time in (0, 0.7, 2))
    moves = np.expm1(SIZES)
    growth = 0.24 + RATES @ (np.exp(4 * SIZES) - 1 - 4 * moves) - 2 * (0.04 + RATES @ moves**2)
    assert later / start == pytest.approx(1 - math.expm1(0.7 * growth) / math.expm1(2 * growth), rel=1e-6)
    assert end == 0


def test_mean_variance_hedging_shrinks_a_wrong_wealth_and_the_risk_of_fixed_benefits():
    spec = life([at_term(1)], 0.02, 10, 0, {"drift": 0.06})
    found = variances(spec, criterion="mean-variance", wealth=0.5, tolerance=None)
    assert found["financial/wealth"]["variance"] == pytest.approx(math.exp(-0.9) * (math.exp(-0.2) - 0.5) ** 2)
    assert found["unsystematic"]["variance"] == pytest.approx(math.exp(-0.2) * 0.02 / 0.11 * -math.expm1(-1.1))
    with pytest.raises(ModelError, match="`life` has none"):
        variances(life([annuity(1)], term="life", asset={"drift": 0.06}), criterion="mean-variance")


def test_a_payoff_without_a_variance_is_refused_by_the_parameter():
    with pytest.raises(ModelError, match="up_rate"):
        variances(european("S ** 2", jumps=KOU | {"up_rate": 3.5}))


def test_a_bounded_benefit_for_life_has_a_risk_though_the_price_grows():
    found = variances(life([on_death("min(S, 1)")], 0.15, "life", asset={"drift": 0.3}), tolerance=0.01)
    assert 0 < found["residual"]["variance"] < 1


def book_of(contract, **columns):
    given = {name.replace("_", "."): np.array(column, dtype=float) for name, column in columns.items()}
    return Holdings(contract.policies(given, np.arange(len(next(iter(given.values()))))))


def test_exposures_are_summed_before_they_are_squared():
    spec = european("size * max(1 - S, 0)", jumps=MERTON) | {"parameters": {"size": 1}}
    contract, one = contract_of(spec), variances(spec)["financial"]["variance"]
    mixed = risk(contract, book=book_of(contract, size=[5, -1, 1], policy_count=[1, 3, 1]), tolerance=1e-3)
    assert row(mixed, source="financial")["variance"] == pytest.approx(9 * one, rel=1e-5)


def test_a_large_book_is_sampled_without_bias():
    contract = contract_of(
        life([at_term("size * S ** 2")], 0.05, asset=MODELS["discrete"], interest=0, parameters={"size": 1})
    )
    random = np.random.default_rng(5)
    sizes, terms = random.lognormal(0, 1, 400), random.choice([0.5, 1.0, 1.5], 400)
    found = risk(contract, book=book_of(contract, size=sizes, policy_term=terms), seed=1)
    merged = book_of(
        contract,
        size=[1] * 3,
        policy_term=np.unique(terms),
        policy_count=[sizes[terms == each].sum() for each in np.unique(terms)],
    )
    wanted = row(risk(contract, book=merged), source="financial")["variance"]
    financial = row(found, source="financial")
    assert abs(financial["variance"] - wanted) < 4 * financial["error"] < 0.15 * wanted
    assert "sample" in found.notes[0]


def test_a_book_in_several_markets_is_refused():
    contract = contract_of(european("max(S, 1)", 9, volatility="0.1 + 0.01 * t"))
    with pytest.raises(ModelError, match="one market"):
        risk(contract, book=book_of(contract, policy_elapsed=[0, 1]))


@pytest.mark.parametrize("stored_nodes", [2**23, 1])
def test_the_tables_for_trading_agree_with_the_pricer(monkeypatch, stored_nodes):
    monkeypatch.setattr("thiele.solvers.spectral.tables._STORED_NODES", stored_nodes)
    spec = sickness("max(S, 1)", 0.5, asset=MODELS["merton"] | {"drift": 0.07, "spot": 1.1})
    tables = list(hedge_tables(contract_of(spec), np.arange(61) / 20, ["martingale"]))
    for table in (tables[0], tables[27]):
        node = np.searchsorted(table.log_prices, -0.1)
        moved = {"policy.elapsed": table.years, "market.assets.S.spot": 1.1 * math.exp(table.log_prices[node])}
        later = contract_of(spec, **moved)
        assert table.reserves[:, node] == pytest.approx(reserve(later).columns["reserve"], rel=1e-4)
        wanted = hedge(later, criterion="martingale").rows[0]["units"]
        assert table.units["martingale"][0, 0, node] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("interest", [0, 0.03])
def test_a_contract_without_any_risk_has_none(interest):
    spec = life([at_term("max(S, 1)"), on_death("max(S, 1)")], interest=interest, asset={"volatility": 0})
    assert variances(spec, tolerance=None)["unhedged"]["variance"] < 1e-9


@pytest.mark.parametrize("count", [1, 10_000])
@pytest.mark.parametrize("asset", [{"spot": 100}, {"volatility": 0.01}])
def test_a_worthless_guarantee_has_next_to_no_risk(asset, count):
    spec = life([at_term("max(1 - S, 0)")], asset=asset | {"drift": 0.06}, policy={"count": count})
    assert variances(spec)["unhedged"]["std"] < 1e-8 * count


@pytest.mark.parametrize(("strike", "maturity"), [(0.2, 0.1), (9, 1)])
def test_an_option_that_adds_nothing_to_the_asset_leaves_the_hedge_as_it_was(strike, maturity):
    asset = {"jumps": {"model": "merton", "intensity": 0.3, "mean": -0.1, "std": 0.05}}
    payments, put = [at_term("max(1 - S, 0)")], {"type": "option", "maturity": maturity}
    alone = hedge(contract_of(life(payments, asset=asset))).rows[0]["units"]
    result = hedge(
        contract_of(life(payments, asset=asset, instruments={"p": put | {"payoff": f"max({strike} - S, 0)"}}))
    )
    in_asset, in_put = result.columns["units"][:2]
    assert in_asset - (strike > 1) * in_put == pytest.approx(alone, rel=1e-6)
    assert "redundant" in result.notes[0]


def test_a_ladder_of_puts_gets_the_same_units_at_a_looser_tolerance():
    ladder = {f"put{each}": PUT | {"maturity": 3, "payoff": f"max({each / 10} - S, 0)"} for each in (7, 9, 11)}
    contract = contract_of(life([on_death("max(1 - S, 0)")], 0.1, 5, asset=MODELS["merton"], instruments=ladder))
    assert hedge(contract, tolerance=0.1).columns["units"] == pytest.approx(hedge(contract).columns["units"], rel=1e-2)
