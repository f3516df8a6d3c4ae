import math

import numpy as np
import pytest
from references import annuity, assert_honest, at_term, life, moments_by_integrator, on_death, row
from scipy import integrate, linalg
from support import contract_of

from thiele.contracts import InputError, ModelError
from thiele.contracts.errors import PolicyError
from thiele.solvers import dispatch, probabilities, reserve, risk
from thiele.solvers.chain.horizon import model_of
from thiele.solvers.chain.mesh import Mesh
from thiele.solvers.ode.algebra import run_back
from thiele.solvers.ode.payments import certain_amounts, payment_gains
from thiele.solvers.ode.rules import rules
from thiele.solvers.ode.steps import Steps

MU, R = 0.02, 0.03


def alive(spec, at=0.0, **options):
    return row(reserve(contract_of(spec), at=[at], **options), state="alive")


def survival(times):
    return np.exp(-(MU + R) * np.asarray(times))


@pytest.mark.parametrize(
    ("payment", "wanted"),
    [
        (annuity(1), (1 - survival(10)) / (MU + R)),
        (annuity(1, start=2.5, stop=7.25), (survival(2.5) - survival(7.25)) / (MU + R)),
        (annuity(12, frequency="monthly"), survival(np.arange(120) / 12).sum()),
        (annuity(4, frequency="quarterly", timing="arrears"), survival(np.arange(1, 41) / 4).sum()),
        (annuity(1, frequency="annual", start=0.3, stop=3.3), survival([0.3, 1.3, 2.3]).sum()),
        (annuity(1, frequency="annual", start=0.3, stop=3.3, timing="arrears"), survival([1.3, 2.3, 3.3]).sum()),
        (annuity(0.5, frequency=0.5), survival([0, 2, 4, 6, 8]).sum()),
        (on_death(1), MU * (1 - survival(10)) / (MU + R)),
        (on_death(1, frequency="annual"), survival(np.arange(10)).sum() * -math.expm1(-MU) * math.exp(-R)),
        (at_term(1), survival(10)),
        (at_term("t", at=[0, 1.7, 10]), 1.7 * survival(1.7) + 10 * survival(10)),
    ],
)
def test_each_kind_of_payment_has_its_closed_form(payment, wanted):
    assert_honest(alive(life([payment])), "reserve", float(wanted), 1e-8)


def test_a_reserve_counts_what_is_due_that_day_except_arrears():
    in_advance, in_arrears = (life([annuity(1, frequency="annual", timing=each)]) for each in ("advance", "arrears"))
    assert alive(in_advance, at=9)["reserve"] == pytest.approx(1)
    assert alive(in_arrears, at=9)["reserve"] == pytest.approx(survival(1))
    assert alive(in_arrears, at=10)["reserve"] == 0
    assert alive(life([at_term(1)]), at=10)["reserve"] == 1
    assert alive(life([at_term(1)]), at=10.5)["reserve"] == 0
    assert "ends 10 years" in reserve(contract_of(in_advance), at=[11]).warnings[0]


def test_nothing_happens_to_future_business_before_issue():
    found = alive(life([annuity(1), on_death(5)], policy={"elapsed": -2}))
    assert_honest(found, "reserve", math.exp(-2 * R) * (1 + 5 * MU) * (1 - survival(10)) / (MU + R), 1e-8)


def test_the_standard_ultimate_survival_model_gives_its_published_annuity():
    # Dickson, Hardy and Waters tabulate 14.9041 at age 60 and 5%.
    spec = life(
        [annuity(1, frequency="annual")], "0.00022 + 2.7e-6 * 1.124 ** age", "life", "log(1.05)", policy={"age": 60}
    )
    years = np.arange(80)
    direct = (1.05**-years * np.exp(-0.00022 * years - 2.7e-6 * 1.124**60 * (1.124**years - 1) / math.log(1.124))).sum()
    assert round(direct, 4) == 14.9041
    assert_honest(alive(spec), "reserve", direct, 1e-8)


@pytest.mark.parametrize(
    ("payment", "intensity", "wanted"),
    [
        (annuity(1), MU, 1 / (MU + R)),
        (annuity(1), 0, 1 / R),
        (annuity("exp(0.02 * t)"), MU, 1 / R),
        (annuity(1, start=200), MU, survival(200) / (MU + R)),
        (annuity(1, stop=5), MU, (1 - survival(5)) / (MU + R)),
    ],
)
def test_a_term_for_life_runs_until_nothing_is_left(payment, intensity, wanted):
    assert_honest(alive(life([payment], intensity, "life")), "reserve", float(wanted), 1e-8)


def test_payments_that_never_fade_are_refused():
    with pytest.raises(ModelError, match="1,000 years"):
        alive(life([annuity(1)], 0, "life", 0))


def test_a_variance_that_never_settles_is_refused_though_the_mean_does():
    contract = contract_of(life([on_death("exp(0.04 * t)")], 0.07, "life", 0))
    assert row(reserve(contract), state="alive")["reserve"] == pytest.approx(7 / 3)
    with pytest.raises(ModelError, match="1,000 years"):
        risk(contract)


@pytest.mark.parametrize(
    "amount",
    [
        "where(t < 3.21, 1, 5)",
        "floor(2.5 * t)",
        "max(t ** 2 - 7, 0)",
        "where(sin(7 * t) > 0.99, 1, 0)",
        "abs(cos(t))",
        "where(abs(t - 4) < 0.001, 1000, 0)",
        "exp(-2000 * (t - 6.1) ** 2)",
        "sqrt(t)",
    ],
)
def test_no_jump_or_peak_of_an_amount_is_missed(amount):
    names = {"where": np.where, "floor": np.floor, "max": np.maximum, "abs": abs, "sin": np.sin, "cos": np.cos}
    times = (np.arange(4_000_000) + 0.5) / 400_000
    values = eval(amount, names | {"exp": np.exp, "sqrt": np.sqrt, "t": times})
    assert alive(life([annuity(amount)]))["reserve"] == pytest.approx((values * survival(times)).mean() * 10, rel=3e-5)


def table_spec(tmp_path, payments, rows="age,q\n0,0.2\n1,0.5\n2,1\n", **keys):
    (tmp_path / "q.csv").write_text(rows)
    return life(payments, "q", "life", 0, tables={"q": {"file": tmp_path / "q.csv"} | keys})


@pytest.mark.parametrize("interpolation", ["constant-force", "uniform"])
def test_a_closing_rate_of_one_leaves_nobody(tmp_path, interpolation):
    spec = table_spec(tmp_path, [on_death(1), annuity(1, frequency="annual")], interpolation=interpolation)
    assert_honest(alive(spec), "reserve", 1 + 1 + 0.8 + 0.4, 1e-8)
    assert_honest(row(risk(contract_of(spec)), source="residual"), "variance", 0.2 + 1.6 + 3.6 - 2.2**2, 1e-8)


def test_uniform_deaths_give_half_a_year_in_the_last(tmp_path):
    assert_honest(alive(table_spec(tmp_path, [annuity(1)], interpolation="uniform")), "reserve", 0.9 + 0.6 + 0.2, 1e-8)


def test_a_table_that_stops_short_of_life_is_named(tmp_path):
    with pytest.raises(InputError, match=r"q\.csv has no rate for age 3"):
        alive(table_spec(tmp_path, [annuity(1)], "age,q\n0,0.2\n1,0.5\n2,0.6\n"))


def test_a_policy_older_than_its_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="no rate for age 5"):
        reserve(contract_of(table_spec(tmp_path, [annuity(1)]), **{"policy.age": 5}))


def chain_spec(intensities, rates, lumps, maturity, term):
    states = [f"s{index}" for index in range(len(rates))]
    pairs = [(i, j) for i in range(len(rates)) for j in range(len(rates)) if intensities[i][j]]
    payments = [annuity(rate, state=state) for state, rate in zip(states, rates, strict=True)]
    payments += [at_term(amount, state=state) for state, amount in zip(states, maturity, strict=True)]
    payments += [on_death(lumps[i][j], to=states[j], **{"from": states[i]}) for i, j in pairs]
    transitions = [{"from": states[i], "to": states[j], "intensity": intensities[i][j]} for i, j in pairs]
    return life(payments, term=term, states=states, transitions=transitions)


@pytest.mark.parametrize("seed", range(8))
def test_random_chains_agree_with_an_independent_integrator(seed):
    random = np.random.default_rng(seed)
    size, term = random.integers(2, 9), random.uniform(0.5, 30)
    level = random.lognormal(-2, 1.5, (size, size)) * (random.random((size, size)) < 0.6) * (1 - np.eye(size))
    growth = random.uniform(-0.05, 0.1, (size, size))
    rates, maturity, lumps = random.normal(size=size), random.normal(size=size), random.normal(size=(size, size))
    written = [
        [f"{a} * exp({b} * t)" if a else 0 for a, b in zip(*rows, strict=True)]
        for rows in zip(level, growth, strict=True)
    ]
    contract = contract_of(chain_spec(written, rates, lumps, maturity, term))
    means, variances = moments_by_integrator(
        lambda t: level * np.exp(growth * t), lambda t: rates, lambda t: lumps, maturity, R, term
    )
    for found, wanted in zip(reserve(contract).rows, means, strict=True):
        assert_honest(found, "reserve", wanted, 1e-8, floor=1e-10)
    assert_honest(row(risk(contract), source="unhedged"), "variance", variances[0], 1e-8, floor=1e-10)


@pytest.mark.parametrize("fastest", [50, 5_000, 1e6])
def test_stiff_chains_agree_with_the_matrix_exponential(fastest):
    mu = np.array([[0, 3, 0.004], [fastest, 0, 0.5], [0, 0, 0]])
    rates, maturity = np.array([-1.0, 400, 0]), np.array([1.0, 50, 0])
    contract = contract_of(chain_spec(mu, rates, np.zeros((3, 3)), maturity, 20))
    generator = mu - np.diag(mu.sum(axis=1))
    discounting = generator - R * np.eye(3)
    wanted = linalg.expm(20 * discounting) @ maturity
    wanted += np.linalg.solve(discounting, (linalg.expm(20 * discounting) - np.eye(3)) @ rates)
    assert reserve(contract).columns["reserve"] == pytest.approx(wanted, rel=1e-8)
    for time in (1 / fastest, 7):
        found = probabilities(contract, at=[time]).columns["probability"]
        assert found == pytest.approx(linalg.expm(time * generator)[0], rel=1e-8, abs=1e-11)


@pytest.mark.parametrize("nodes", [2, 3, 4])
def test_a_rule_with_s_nodes_is_of_order_2s_less_1(nodes):
    contract = contract_of(life([annuity("1 + t"), on_death(3)], "0.3 * exp(0.2 * t)", 4))
    model = model_of(contract, contract.policy)

    def integrand(t):
        return (1 + t + 0.9 * math.exp(0.2 * t)) * math.exp(-R * t - 1.5 * math.expm1(0.2 * t))

    def error(count):
        steps = Steps(model, Mesh.through(model.start, model.horizon).no_wider_than(4 / count), rules(nodes), (0,))
        gains = payment_gains(steps, certain_amounts, 1, by_payment=False).values[0]
        return abs(run_back(steps.carry[0], gains)[0, :, 0].sum() - integrate.quad(integrand, 0, 4, epsrel=1e-13)[0])

    assert math.log2(error(8) / error(16)) == pytest.approx(2 * nodes - 1, abs=0.25)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-12])
def test_the_error_is_honest_at_any_tolerance(tolerance):
    spec = life([annuity("sqrt(t)")], "2 * t", 9, 0)
    assert_honest(alive(spec, tolerance=tolerance), "reserve", math.gamma(0.75) / 2, tolerance)


def test_an_accuracy_out_of_reach_is_an_error():
    with pytest.raises(ModelError, match="could not be brought below 1e-17"):
        alive(life([annuity(1)]), tolerance=1e-17)


def test_interest_may_depend_on_time():
    spec = life([at_term(1), on_death(0, frequency="annual")], interest="where(t < 4, 0.01, 0.002 * t)")
    assert_honest(alive(spec, at=1), "reserve", math.exp(-9 * MU - 0.03 - 0.001 * (100 - 16)), 1e-8)


def test_payments_add_up_to_the_reserve():
    contract = contract_of(life([annuity(-1, frequency="monthly"), on_death(30), at_term(9)]))
    parts = [each["reserve"] for each in reserve(contract, by_payment=True).rows if each["state"] == "alive"]
    assert len(parts) == 3
    assert sum(parts) == pytest.approx(row(reserve(contract), state="alive")["reserve"], rel=1e-10)


def test_a_batch_gives_each_policy_its_own_value_and_names_the_faulty():
    spec = life([annuity(1, frequency="monthly"), on_death(9)], "level * 1.1 ** age", parameters={"level": 1e-4})
    contract, random = contract_of(spec), np.random.default_rng(1)
    given = {"policy.age": random.uniform(20, 70, 300), "policy.term": random.uniform(1, 30, 300)}
    values = dispatch.value(contract, contract.policies(given, np.arange(300))).figures[0, 0]
    for index in (0, 150, 299):
        own = contract_of(spec, **{name: float(column[index]) for name, column in given.items()})
        assert values[index] == pytest.approx(row(reserve(own), state="alive")["reserve"], rel=1e-9)
    levels = np.where(np.isin(np.arange(300), [7, 290]), -1.0, 1e-4)
    with pytest.raises(PolicyError, match="negative") as raised:
        dispatch.value(contract, contract.policies(given | {"level": levels}, np.arange(300)))
    assert raised.value.rows.tolist() == [7, 290]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (life([annuity(1)], "0.05 - 0.01 * t"), "negative"),
        (life([annuity("log(5 - t)")]), "not a number"),
        (life([annuity("exp(100 * t)")]), "overflows"),
        (life([annuity(1)], term=900, interest=-0.9), "overflows"),
    ],
)
def test_faults_in_formulas_are_named_with_their_line(spec, message):
    with pytest.raises(InputError, match=rf"spec\.yaml:\d+: .*{message}"):
        alive(spec)


def test_an_infinite_integral_is_not_given_a_value():
    with pytest.raises((InputError, ModelError)):
        alive(life([annuity("1 / abs(t - 3.3)")]))


@pytest.mark.parametrize(
    ("amount", "wanted"),
    [
        ("exp(-200 * t)", 1 / (200 + MU + R)),
        ("0.5 ** (3650 * t)", 1 / (3650 * math.log(2) + MU + R)),
        ("exp(500 * (t - 10))", survival(10) / (500 - MU - R)),
        ("(t > 2) * exp(-900 * max(t - 2, 0))", survival(2) / (900 + MU + R)),
    ],
)
def test_an_exponential_that_is_over_in_days_is_not_stepped_past(amount, wanted):
    level = (1 - survival(10)) / (MU + R)
    assert_honest(alive(life([annuity(f"1 + {amount}")])), "reserve", float(level + wanted), 1e-8)


def test_a_contract_without_payments_has_no_rows_by_payment():
    assert reserve(contract_of(life([])), by_payment=True).rows == []


@pytest.mark.parametrize("shape", [0.2, 0.5])
def test_the_error_covers_an_intensity_that_starts_infinite(shape):
    contract = contract_of(life([at_term(1)], f"{0.1 * shape} * t ** {shape - 1}", 1, 0))
    found = dispatch.value(contract, contract.policy, strict=False)
    assert abs(found.figures.item() - math.exp(-0.1)) <= found.errors.item()
