"""Thiele's equation on the joint chain, against matrix exponentials and the method without factors."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from references import annuity, at_term, life, on_death
from scipy import integrate
from scipy.linalg import expm
from support import contract_of

from thiele.contracts import ModelError
from thiele.solvers import reserve
from thiele.solvers.factors import regimes
from thiele.solvers.factors.building import instrument_system, system_of
from thiele.solvers.factors.protocol import Request

RATES, DEATHS = np.array([-0.02, 0.03, 0.09]), np.array([0.01, 0.03, 0.02])
SWITCHES = np.array([[-0.4, 0.3, 0.1], [0.2, -0.7, 0.5], [0.05, 0.6, -0.65]])
KILLED = SWITCHES - np.diag(RATES + DEATHS)
BONDS = {"short": {"type": "zero-coupon", "maturity": 4}, "long": {"type": "zero-coupon", "maturity": 12}}


def economy(chances=(0, 1, 0), switches=SWITCHES, **values):
    values = values or {"r": RATES, "mu": DEATHS}
    labels = range(len(chances))
    return {
        "regimes": {
            f"e{j}": {"probability": chances[j]} | {name: each[j] for name, each in values.items()} for j in labels
        },
        "switches": [
            {"from": f"e{j}", "to": f"e{k}", "intensity": switches[j][k]} for j, k in product(labels, labels) if j != k
        ],
    }


def system(payments, start=0.0, factor=None, **more):
    keys = {"intensity": "mu", "interest": "r", "factors": {"e": factor or economy()}} | more
    contract = contract_of(life(payments, **keys))
    return system_of(contract, contract.policy, start)


def endowments(years):
    """An annuity of 1, 3 on death and 2 at the end, by regime."""
    return np.linalg.solve(KILLED, (expm(KILLED * years) - np.eye(3)) @ (1 + 3 * DEATHS)) + 2 * expm(
        KILLED * years
    ).sum(1)


ENDOWMENT = [annuity(1), on_death(3), at_term(2)]


def assert_honest(figure, error, exact):
    assert np.all(np.abs(figure - exact) <= error + 1e-13 * np.max(np.abs(exact)))
    assert np.all(error <= 1e-8 * np.max(np.abs(exact)))


@pytest.mark.parametrize("start", [0.0, 3.3])
def test_reserves_and_the_changes_of_a_switch(start):
    chances, exact = np.array([0.2, 0.5, 0.3]), endowments(10 - start)
    answer = regimes.solve(system(ENDOWMENT, start, economy(chances)), Request(shocks=[{"e": 0.0}, {"e": 2.0}]))
    mean = chances @ exact
    assert_honest(answer.figures[0, :, 0], answer.errors[0, :, 0], [mean, exact[0] - mean, exact[2] - mean])
    assert not answer.figures[1].any()


@pytest.mark.parametrize(("term", "speed"), [(3, 1), (2.4, 1), (2.4, 300)])
def test_a_claim_paid_at_the_end_of_its_year_is_worth_a_bond(term, speed):
    bonds = speed * SWITCHES - np.diag(RATES)

    def paid(t):
        return expm((bonds - np.diag(DEATHS)) * t)[1] * DEATHS @ expm(bonds * (np.ceil(t) - t)).sum(axis=1) * (1 + t)

    points = [each for each in (0.02, 0.98, 1, 1.98, 2, 2.98) if each < term]
    exact = integrate.quad(paid, 0, term, points=points, epsabs=1e-15, epsrel=1e-13)[0]
    claims = [on_death("1 + t", frequency="annual")]
    answer = regimes.solve(system(claims, factor=economy(switches=speed * SWITCHES), term=term), Request())
    assert abs(answer.figures[0, 0, 0] - exact) <= answer.errors[0, 0, 0] + 1e-12 * exact <= 1e-8 * exact


@pytest.mark.parametrize(
    "policy", [{"age": 40.3, "elapsed": 2.25}, {"age": 40, "elapsed": -1.5}, {"age": 112.5, "term": 12}]
)
def test_regimes_that_are_all_alike_change_nothing(policy):
    payments = [
        annuity(-1, frequency="monthly", stop=7),
        annuity("1.02 ^ t", frequency="quarterly", timing="arrears", start=1),
        annuity(2, start=3),
        on_death(10, frequency="half-yearly", stop=6.2),
        at_term(5, at=[4, 10]),
    ]
    keys = {"policy": policy, "tables": {"q": {"soa": 2585, "beyond": "dead"}}}
    plain = reserve(
        contract_of(life(payments, "q", interest="0.03 + t / 900", **keys)), by_payment=True, tolerance=1e-11
    )
    alike = economy(r=["0.03 + t / 900"] * 3, mu=["q"] * 3)
    answer = regimes.solve(system(payments, factor=alike, **keys), Request(by_payment=True))
    exact = [row["reserve"] for row in plain.rows if row["state"] == "alive"][: len(payments)]
    assert answer.figures[0, 0] == pytest.approx(exact, rel=1e-8, abs=1e-12)


def test_growth_at_a_steeply_negative_rate_is_followed_or_refused():
    rates = np.array([-12.0, 0.03, 0.09])
    steep = {"factor": economy(r=rates), "intensity": 0}
    answer = regimes.solve(system([annuity(1)], term=20, **steep), Request())
    growing = SWITCHES - np.diag(rates)
    exact = np.linalg.solve(growing, (expm(20 * growing) - np.eye(3)).sum(axis=1))[1]
    assert answer.figures[0, 0, 0] == pytest.approx(exact, rel=1e-8)
    for term in 70, 200:
        with pytest.raises(ModelError, match=r"interest\.force: the figures overflow"):
            regimes.solve(system([annuity(1)], term=term, **steep), Request())


def test_a_jump_whose_time_depends_on_the_regime():
    factor = economy((0.5, 0.5), np.zeros((2, 2)), stop=[np.e, np.pi])
    answer = regimes.solve(system([annuity("t < stop")], factor=factor, intensity=0, interest=0), Request())
    assert answer.figures[0, 0, 0] == pytest.approx((np.e + np.pi) / 2, rel=1e-12)


def test_the_surface_holds_the_reserves_just_after_each_days_payments():
    surface = regimes.surface(system([*ENDOWMENT, at_term(7, at=4)]))
    levels = {"e": np.array([2.0, 0, 1, 1]), "other": np.ones(4)}
    for years in (0, 1.234, 4, 9.99):
        exact = endowments(10 - years) + 7 * (years < 4) * expm(KILLED * (4 - years)).sum(axis=1)
        reserves, _ = surface.at(years, levels, slopes=True)
        assert reserves == pytest.approx(np.array([exact[[2, 0, 1, 1]], np.zeros(4)]), rel=1e-5)
    assert not surface.at(10, levels, slopes=False)[0].any()


def variance_by_moments(switches, rates, deaths, chances, count):
    """Of `ENDOWMENT`, from the equations for the first two moments on the chain of regime and number alive."""
    alive = np.arange(count + 1)
    dying = np.kron(np.diag(deaths), np.diag(alive[1:], -1))
    generator = np.kron(switches, np.eye(count + 1)) + dying - np.diag(dying.sum(axis=1))
    force, paying = np.diag(np.repeat(rates, count + 1)), np.tile(alive, len(rates))
    none = np.zeros_like(force)
    equations = np.block(
        [
            [generator - 2 * force, 2 * np.diag(paying) + 6 * dying, 9 * dying],
            [none, generator - force, np.diag(paying) + 3 * dying],
            [none, none, generator],
        ]
    )
    moments = expm(10 * equations) @ np.concatenate([(2 * paying) ** 2, 2 * paying, np.ones(len(paying))])
    second, first, _ = moments.reshape(3, len(rates), -1)[:, :, -1] @ chances
    return second - first**2


@pytest.mark.parametrize(("count", "chances"), [(1, (0, 1, 0)), (7, (0, 1, 0)), (7, (0.2, 0.5, 0.3))])
def test_the_variance_of_a_book_is_that_of_its_own_chain(count, chances):
    figures, errors = regimes.variances(system(ENDOWMENT, factor=economy(chances)), [0, 4, 10], None, [count, 5])
    assert_honest(figures[0, 0], errors[0, 0], variance_by_moments(SWITCHES, RATES, DEATHS, chances, count))
    assert figures[:, 0] == pytest.approx(figures[:, 1:].sum(axis=1), rel=1e-12)
    assert figures[0, 0] > figures[1, 0] > figures[2, 0] == 0


def test_two_factors_of_regimes_make_one_joint_chain():
    flips = np.array([[-1, 1], [2, -2.0]])
    factors = {"e": economy((0.1, 0.9, 0), r=RATES), "flu": economy((0.7, 0.3), flips, mu=[0.01, 0.2])}
    figures, errors = regimes.variances(system(ENDOWMENT, factors=factors), [0], None, [3, 0])
    switches = np.kron(SWITCHES, np.eye(2)) + np.kron(np.eye(3), flips)
    chances = np.kron([0.1, 0.9, 0], [0.7, 0.3])
    exact = variance_by_moments(switches, np.repeat(RATES, 2), np.tile([0.01, 0.2], 3), chances, 3)
    assert_honest(figures[0, 0], errors[0, 0], exact)
    assert (figures > 0).all()
    assert figures[0, 1:].sum() == pytest.approx(exact, rel=1e-9)


def hedged(instruments, payments=ENDOWMENT):
    own = system(payments, instruments=instruments)
    traded = [instrument_system(each, own.contract, own.policy) for each in own.contract.market.instruments]
    return regimes.variances(replace(own, priced=False), [0], None, [1, 0], traded)


def test_a_bond_hedges_one_direction_of_the_switches_until_it_matures():
    def left(t):
        reserves, bond = endowments(10 - t), expm((SWITCHES - np.diag(RATES)) * max(4 - t, 0)).sum(axis=1)
        changes, moves, rates = reserves - reserves[:, None], bond - bond[:, None], np.maximum(SWITCHES, 0)
        explained = (rates * changes * moves).sum(1) ** 2 / (rates * moves**2).sum(1) if t < 4 else 0
        return expm((KILLED - np.diag(RATES)) * t)[1] @ ((rates * changes**2).sum(axis=1) - explained)

    exact = integrate.quad(left, 0, 10, points=[4], epsrel=1e-12)[0]
    figures, errors = hedged({"short": BONDS["short"], "twin": BONDS["short"]})
    assert_honest(figures[0, 1], errors[0, 1], exact)
    assert figures[0, 0] == pytest.approx(hedged({})[0][0, 0], rel=1e-9)


def test_as_many_bonds_as_switches_leave_no_systematic_risk():
    figures, errors = hedged(BONDS, [at_term(1, at=3)])
    assert figures[0, 1] + errors[0, 1] < 1e-12 * figures[0, 0]


def test_a_diffusion_is_refused_by_name():
    factors = {"e": economy(), "x": {"start": 1, "volatility": 0.1}}
    assert "`x` moves continuously" in regimes.refusal(system([annuity("x")], factors=factors))
    assert regimes.refusal(system([annuity(1)], factors=factors)) is None
