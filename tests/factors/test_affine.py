from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from affine_models import assert_within, cir, cir_bond, disability, system_for, vasicek, vasicek_bond
from references import annuity, at_term, life, on_death
from scipy import integrate, linalg
from support import contract_of

from thiele.contracts.errors import ModelError, PolicyError
from thiele.solvers import reserve
from thiele.solvers.factors import affine
from thiele.solvers.factors.affine.coefficients import Coefficients
from thiele.solvers.factors.affine.series import degrees
from thiele.solvers.factors.affine.series.equations import Series
from thiele.solvers.factors.protocol import Request

EVERY_PAYMENT = [
    annuity("-1 - x", frequency="quarterly", stop=4),
    annuity("2 + t * r", state="ill", frequency="annual", timing="arrears"),
    annuity("3 * x", state="ill", start=0.7),
    on_death("10 + 40 * r + x"),
    on_death("5 * x", frequency="annual"),
    at_term("7 * x", at=[0, 2.5, 6.4]),
]


def solved(spec, **request):
    system = system_for(spec)
    assert affine.refusal(system) is None
    return affine.solve(system, Request(**request))


def quad(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-13, limit=200)[0]


@pytest.mark.parametrize("seed", range(24))
def test_bonds_slopes_and_shocks_match_the_closed_forms(seed):
    random = np.random.default_rng(seed)
    factor, bond, widest = [(vasicek, vasicek_bond, 0.015), (cir, cir_bond, 0.6)][seed % 2]
    start, mean, term, volatility = random.uniform([0, 0.01, 0.1, 0.02 * widest], [0.08, 0.08, 60, widest]).tolist()
    basis = {"speed": float(10 ** random.uniform(-1.3, 0.7)), "mean": mean, "volatility": volatility}
    tolerance = [1e-3, 1e-8, 1e-11][seed % 3]
    spec = life([at_term(1)], 0, term, "r", factors=factor(start=start, **basis))
    answer = solved(spec, slopes=True, shocks=[{"r": 0.1}], tolerance=tolerance)
    price, duration = bond(term, start, **basis)
    wanted = [price, -duration * price, bond(term, 0.1, **basis)[0] - price]
    assert_within(answer, wanted, tolerance, (0, slice(None), 0))


@pytest.mark.parametrize("volatility", ["0.4 * sqrt(m)", "0.4 * sqrt(max(m, 0))", "sqrt(0.16 * abs(m))", "0.4 * m^0.5"])
@pytest.mark.parametrize("start", [0, 0.03])
def test_a_square_root_intensity_that_reaches_zero(volatility, start):
    answer = solved(life([on_death(1)], "max(m, 0)", 20, 0, factors=vasicek("m", start, volatility=volatility)))
    assert_within(answer, 1 - cir_bond(20, start, volatility=0.4)[0])


def test_many_independent_factors_multiply():
    factors = {}
    for index in range(9):
        factors |= (cir if index % 2 else vasicek)(f"x{index}")
    answer = solved(life([annuity(1)], " + ".join(factors), 15, 0, factors=factors))
    assert_within(answer, quad(lambda t: vasicek_bond(t)[0] ** 5 * cir_bond(t)[0] ** 4, 0, 15))


def test_a_gaussian_intensity_is_not_clipped():
    answer = solved(life([at_term(1)], "m", 10, 0, factors=vasicek("m", 0.01, 0.15, -0.3, 0.05)))
    assert_within(answer, vasicek_bond(10, 0.01, 0.15, -0.3, 0.05)[0])


def test_correlations_and_prices_of_risk():
    factors = vasicek() | vasicek("m", 0.01, 0.15, 0.02, 0.004)
    factors["r"]["price_of_risk"] = -0.3
    correlations = [{"between": ["r", "m"], "value": -0.6}, {"between": ["S", "m"], "value": 0.5}]
    spec = life([at_term(1)], "m", 25, "r", {"drift": "r + 0.04"}, factors=factors, correlations=correlations)
    mean = 0.055 + (0.3 * 0.01 - 0.5 * 0.004 * 0.2) / 0.15
    assert_within(solved(spec), vasicek_bond(25, 0.03, 0.15, mean, (1e-4 + 16e-6 - 1.2 * 4e-5) ** 0.5)[0])


def test_coefficients_that_jump_in_time_match_an_integrator():
    def loading(t):
        return 0.01 * 1.1 ** np.floor(t + 0.3)

    factors = {
        "x": {"start": 1.2, "drift": "0.3 * (1 + 0.02 * t - x)", "volatility": "where(t < 3.5, 0.5, 0.2) * sqrt(x)"}
    }
    answer = solved(life([at_term(1)], "0.01 * 1.1 ** floor(t + 0.3) * x", 12, 0, factors=factors))
    breaks, exponent = sorted([0, 3.5, 12, *(np.arange(12) + 0.7)], reverse=True), [0.0, 0.0]
    for high, low in pairwise(breaks):

        def slope(t, z, middle=(high + low) / 2):
            variance = 0.25 if middle < 3.5 else 0.04
            return [-0.3 * (1 + 0.02 * t) * z[1], loading(middle) + 0.3 * z[1] - variance * z[1] ** 2 / 2]

        exponent = integrate.solve_ivp(slope, (high, low), exponent, method="DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    assert_within(answer, np.exp(exponent[0] + 1.2 * exponent[1]))


def test_a_claim_that_waits_is_worth_a_bond():
    answer = solved(life([on_death(1, frequency="half-yearly")], 0.1, 7.2, "r", factors=cir(volatility=0.3)))
    ends = np.arange(1, 16) / 2
    chances = np.exp(-0.1 * (ends - 0.5)) - np.exp(-0.1 * np.minimum(ends, 7.2))
    assert_within(answer, chances @ cir_bond(ends, volatility=0.3)[0])


def test_an_amount_and_an_intensity_that_move_together():
    """The second derivative of the survival chance in time is the mean of survival times m^2 less m's drift."""
    answer = solved(life([on_death("m"), annuity("-0.15 * (0.035 - m)")], "m", 9, 0, factors=cir("m", volatility=0.3)))
    density = solved(life([at_term("m")], "m", 9, 0, factors=cir("m", volatility=0.3)))
    prices = cir_bond(9 + 1e-20j, volatility=0.3)[0]
    assert_within(density, -prices.imag / 1e-20)
    assert_within(answer, 0.02 + prices.imag / 1e-20)


@pytest.mark.parametrize("recovery", [0.4, 3000])
def test_a_fixed_chain_with_recovery_under_moving_interest(recovery):
    answer = solved(disability([annuity(1, state="ill")], 0.1, recovery, (0.01, 0.05), interest="r", factors=vasicek()))
    trace, determinant = recovery + 0.16, 0.01 * recovery + 0.0055
    fast = -(trace + np.sqrt(trace**2 - 4 * determinant)) / 2
    rates = np.array([fast, determinant / fast])
    vectors = np.array([[0.1, 0.1], rates + 0.11])
    parts = [quad(lambda u, k=k: np.exp(k * u * u) * vasicek_bond(u * u)[0] * 2 * u, 0, 10**0.5) for k in rates]
    assert_within(answer, (vectors * parts @ linalg.inv(vectors))[:, 1], at=(slice(2), 0, 0))


@pytest.mark.parametrize("elapsed", [-1.3, 0, 1.6])
@pytest.mark.parametrize("onset", [0.1, "0.1 * x"])
def test_no_volatility_gives_the_deterministic_answer(elapsed, onset):
    deaths = ["0.9 * table * x + 0.001 * t"] * 2
    basis = {
        "term": 6.4,
        "interest": "r",
        "policy": {"age": 70.2, "elapsed": elapsed},
        "tables": {"table": {"soa": 2585}},
    }
    spec = disability(EVERY_PAYMENT, onset, 0.5, deaths, **basis)
    answer = solved(spec | {"factors": vasicek(volatility=0) | cir("x", 1.4, 0.3, 1, 0)}, by_payment=True)
    paths = {"r": f"0.035 - 0.015 * exp(-0.15 * (t - {elapsed}))", "x": f"1 + 0.4 * exp(-0.3 * (t - {elapsed}))"}
    wanted = reserve(contract_of(spec | {"definitions": paths}), by_payment=True, tolerance=1e-11)
    figures = np.reshape([each["reserve"] for each in wanted.rows], (3, 1, -1))
    assert np.all(np.abs(answer.figures - figures) <= answer.errors + 1e-11 * np.abs(figures))
    assert np.all(answer.errors <= 1e-8 * answer.scales)


@pytest.mark.parametrize("intensity", ["table * x", "table + 0.01 * (x - 1)"])
@pytest.mark.parametrize("onset", [0.1, "0.1 * x"])
def test_everyone_dies_where_the_table_closes(intensity, onset):
    basis = {"term": 9, "interest": 0, "policy": {"age": 113.5}, "tables": {"table": {"soa": 2585, "beyond": "dead"}}}
    spec = disability([on_death(1), annuity(1, start=7.5)], onset, 0.3, [intensity] * 2, **basis)
    assert_within(solved(spec | {"factors": vasicek("x", 1, 0.2, 1, 0.05)}), 1.0)


def test_a_progressive_chain_matches_a_double_integral():
    """For independent intensities, being ill at the term is a sum over the time of onset."""
    factors = cir("onset", 0.05, 0.2, 0.08, 0.08) | vasicek("m", 0.03, 0.1, 0.06, 0.008)
    answer = solved(disability([at_term(1, state="ill")], "onset", 0, (0, "m"), term=15, interest=0, factors=factors))

    def at_onset(t):
        density = -cir_bond(t + 1e-20j, 0.05, 0.2, 0.08, 0.08)[0].imag / 1e-20
        price, duration = vasicek_bond(15 - t, 0.06 - 0.03 * np.exp(-0.1 * t), 0.1, 0.06, 0.008)
        return density * price * np.exp(duration**2 * 0.008**2 * -np.expm1(-0.2 * t) / 0.4)

    assert_within(answer, quad(at_onset, 0, 15), 1e-6)


def test_a_series_that_pauses_is_not_taken_for_settled():
    factors = {"x": {"start": 1, "drift": "0.08 * x", "volatility": 0.085}}
    for term in range(24, 35, 2):
        system = system_for(life([annuity(1), on_death("3 * x")], "0.06 * x", term, factors=factors))
        figures, errors, _ = degrees.settled(Series(Coefficients(system), 1e-8), Request(), 1e-6, 1)
        assert abs(figures - affine.solve(system, Request()).figures[0]) <= errors


def moving_contract(onset=0.1):
    factors = vasicek() | cir("x", 1.4, 0.3, 1, 0.3)
    return disability(EVERY_PAYMENT, onset, 0.5, ["0.05 * x + 0.2 * r"] * 2, term=6.4, interest="r", factors=factors)


def test_the_series_agrees_with_the_riccati_equations():
    system, request = system_for(moving_contract()), Request(by_payment=True, slopes=True, shocks=[{"x": 1.2}])
    exact = affine.solve(system, request)
    figures, errors, scales = degrees.settled(Series(Coefficients(system), 1e-6), request, 1e-6, 6)
    assert np.all(np.abs(figures - exact.figures[:2]) <= errors + exact.errors[:2])
    assert np.all(errors <= 1e-6 * scales)


@pytest.mark.parametrize("onset", [0.1, "0.1 * x"])
def test_the_surface_is_the_reserve_of_a_later_start(onset):
    spec = moving_contract(onset)
    surface, levels = affine.surface(system_for(spec)), {"r": np.array([-0.01, 0.06]), "x": np.array([1.9, 0.4])}
    for years in (0.0, 1.13, 2.5):
        reserves, slopes = surface.at(years, levels, slopes=True)
        starts = {f"factors.{name}.start": float(level[1]) for name, level in levels.items()}
        wanted = affine.solve(system_for(spec, years + 1e-7, **starts), Request(1e-6, slopes=True)).figures[..., 0]
        found = np.stack([reserves, slopes["r"], slopes["x"]], axis=1)[..., 1]
        assert np.all(np.abs(found - wanted) <= 1e-4 * np.abs(wanted).max(axis=0))
    assert not surface.at(6.4, levels, slopes=False)[0].any()


@pytest.mark.parametrize("onset", [0.3, "0.3 * x"])
@pytest.mark.parametrize("recovery", [52, "where(t < 2.9, 0.1, 400)"])
def test_the_surface_of_a_stiff_chain_is_right_just_before_a_date(onset, recovery):
    spec = disability([annuity(1, state="ill", frequency="annual")], onset, recovery, (0.01, 0.02), term=6)
    surface = affine.surface(system_for(spec | {"factors": {"x": {"start": 1}}}))
    for years in (0.9999, 11 / 6, 1.99, 0.3, 2.95, 4.99):
        wanted = reserve(contract_of(spec | {"parameters": {"x": 1}}), at=[years])
        found = surface.at(years, {"x": np.ones(1)}, slopes=False)[0][:, 0]
        assert found == pytest.approx([each["reserve"] for each in wanted.rows], rel=1e-4)


def test_undiscounted_real_world_amounts():
    factors = {"r": vasicek()["r"] | {"price_of_risk": 0.5}}
    system = system_for(life([on_death("r", frequency="annual")], 0.1, 5, "r", factors=factors))
    answer = affine.solve(replace(system, priced=False, discounted=False), Request())
    assert_within(answer, quad(lambda t: 0.1 * np.exp(-0.1 * t) * (0.035 - 0.015 * np.exp(-0.15 * t)), 0, 5))


@pytest.mark.parametrize(
    "formula",
    [
        "max(m, -50)",
        "m + where(m > 1e9, 1, 0)",
        "m + exp(-1e6 * (m - 0.3) ** 2)",
        "sqrt((m + 900) ** 2) - 900",
        "m + 1e-9 * m ** 2",
        "where(t > 9.99, m * m, m)",
        "m + floor(m / 100)",
        "sqrt(m)",
        "where(m, m, 1)",
    ],
)
def test_a_far_or_faint_bend_is_refused(formula):
    for spec in (life([at_term(1)], formula), life([annuity(formula)]), life([at_term(1)], interest=formula)):
        assert affine.refusal(system_for(spec | {"factors": vasicek("m")}))


@pytest.mark.parametrize(
    ("factors", "correlation", "clause"),
    [
        ({"m": {"start": 0.02, "volatility": "0.1 * m"}}, 0, "variance of `m`"),
        ({"m": cir("m")["m"] | {"price_of_risk": 0.2}}, 0, "drift of `m` is not affine"),
        (cir("m", mean=-0.01), 0, "below its least level"),
        (cir("m"), 0.3, "covariance of"),
        ({"m": {"start": 0.02, "reset": {"frequency": "annual", "value": 0.01}}}, 0, "is reset"),
        (vasicek("m", speed=5000), 0, "too quickly"),
    ],
)
def test_other_dynamics_are_refused(factors, correlation, clause):
    correlations = [{"between": ["r", "m"], "value": correlation}] if correlation else []
    spec = life([at_term(1)], "m", interest="r", factors=factors | vasicek(), correlations=correlations)
    assert clause in affine.refusal(system_for(spec))


def test_a_series_that_does_not_settle_is_refused():
    spec = disability([annuity(1, state="ill")], "m", 0.1, (0, 0), term=40, factors=cir("m", 0.3, 0.01, 0.3, 1.5))
    assert "too far for a series" in affine.refusal(system_for(spec))


def test_a_fault_at_todays_levels_is_an_error_and_no_refusal():
    with pytest.raises(PolicyError, match="is not a number"):
        affine.refusal(system_for(life([at_term(1)], "m + log(5 - t)", factors=vasicek("m"))))


def test_a_blow_up_names_the_longest_horizon():
    """With beta' = 1 + beta^2 / 8, beta is infinite after pi sqrt(2) = 4.44 years."""
    factors = {"x": {"start": 0.01, "volatility": "0.5 * sqrt(x)"}}
    with pytest.raises(ModelError, match=r"explodes.*`x`.*about 4\.[34]\d* years"):
        solved(life([at_term(1)], 0, 30, "-x", factors=factors))
    answer = solved(life([at_term(1)], 0, 4.3, "-x", factors=factors))
    assert_within(answer, np.exp(0.01 * 8**0.5 * np.tan(4.3 / 8**0.5)))


def test_gaussian_mortality_that_soars_is_refused():
    factors = {"m": {"start": 0.012, "drift": "0.09 * m", "volatility": 0.0008}}
    with pytest.raises(ModelError, match=r"explodes.*about 6\d(\.\d)? years"):
        solved(life([annuity(1)], "m", 120, factors=factors))
    with pytest.raises(ModelError, match="explodes"):
        solved(disability([annuity(1, state="ill")], 0.1, 0.2, (0.01, "m"), term=120, factors=factors))
    assert affine.refusal(
        system_for(disability([annuity(1, state="ill")], 0.1, 0, ("0.5 * m", "m"), term=69, factors=factors))
    )
