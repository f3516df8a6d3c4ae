import numpy as np
import pytest
from affine_models import assert_within, cir, cir_bond, disability, system_for, vasicek
from references import annuity, at_term, life, on_death
from scipy import integrate

from thiele.solvers.factors import affine, one_step
from thiele.solvers.factors.protocol import Request

PAYMENTS = [annuity(-2), annuity(5, state="ill"), on_death(30)]


def test_fixed_intensities_follow_the_papers_formula():
    def rate(t):
        ill, dead = 1 - np.exp(-0.8 * t), 1 - np.exp(-0.1 * t)
        return np.exp(-0.03 * t) * ((1 - ill - dead) * (-2 + 30 * 0.1) + ill * (5 + 30 * 0.3))

    answer = one_step.solve(system_for(disability(PAYMENTS, 0.8, 0.5, (0.1, 0.3), term=3)), Request())
    assert_within(answer, integrate.quad(rate, 0, 3)[0])


def test_each_probability_is_one_less_a_bond():
    payments = [at_term(1), at_term(1, state="ill"), at_term(1, state="dead")]
    spec = disability(payments, "m", 0.5, (0.1, 0.3), interest=0, factors=cir("m", volatility=0.3))
    answer = one_step.solve(system_for(spec), Request(by_payment=True, slopes=True))
    bond, duration = cir_bond(10, volatility=0.3)
    wanted = [[bond + np.exp(-1) - 1, 1 - bond, 1 - np.exp(-1)], [-duration * bond, duration * bond, 0]]
    assert_within(answer, wanted, at=0)


def test_it_is_exact_for_a_single_decrement():
    payments = [annuity("1 + r", frequency="annual"), on_death(9, frequency="annual")]
    basis = {"policy": {"age": 112}, "tables": {"table": {"soa": 2585, "beyond": "dead"}}}
    system = system_for(life(payments, "table * x", 12, "r", factors=vasicek() | cir("x", 1, 0.2, 1), **basis))
    assert_within(one_step.solve(system, Request()), affine.solve(system, Request(1e-12)).figures[0, 0, 0])


def test_simulation_agrees():
    payments = [*PAYMENTS, on_death("100 * r", frequency="annual"), at_term(3, state="dead")]
    factors = vasicek() | cir("x", 1, 0.4, 1, 0.5)
    system = system_for(disability(payments, "0.3 * x", 0.5, ("0.1 * x", 0.3), term=2.5, interest="r", factors=factors))
    request = Request(by_payment=True, slopes=True, shocks=[{"x": 2}], paths=400)
    exact, simulated = one_step.solve(system, request), one_step.simulate(system, request)
    assert np.all(np.abs(exact.figures - simulated.figures) <= 4 * simulated.errors + 1e-6)
    assert simulated.errors[0, 0] == pytest.approx(0, abs=0.2)


def test_an_intensity_that_is_not_affine_is_refused():
    assert "not affine" in one_step.refusal(system_for(life(PAYMENTS[:1], "1 / (1 + m)", factors=cir("m"))))
