from dataclasses import replace

import numpy as np
import pytest
from references import MERTON, MODELS, at_term, life
from scipy import linalg, special, stats
from support import contract_of

from thiele.contracts.errors import ModelError
from thiele.solvers.factors.building import system_of
from thiele.solvers.factors.paths import Chain, Noise, Paths, PlainDraws, SobolDraws, sobol, step_times
from thiele.solvers.factors.paths.skew import MOST_SPREAD, skewed


def system(spec):
    contract = contract_of(spec)
    return system_of(contract, contract.policy)


def at_the_end(model, widest, draws=None, stride=1):
    paths = Paths(Noise(model, step_times(model, widest), draws or SobolDraws(0, 1, 2**14)), stride=stride)
    while paths.node < len(paths.times) - 1:
        paths.advance()
    return paths


def with_factors(amount, term=1, **factors):
    return life([at_term(amount)], 0, term, factors=factors)


def test_the_direction_numbers_are_those_of_scipys_own_points():
    assert (sobol.directions()[:, :9] == sobol.directions_from_points(9)).all()


def test_scrambled_points_fill_every_stratum_however_they_are_split():
    whole, halves = SobolDraws(5, 3, 256).uniforms(), [SobolDraws(5, 3, 128, at).uniforms() for at in (0, 128)]
    columns = [next(whole).reshape(3, 256) for _ in range(40)]
    for column in columns:
        assert (np.sort((column * 256).astype(int)) == np.arange(256)).all()
        assert (np.hstack([next(half).reshape(3, 128) for half in halves]) == column).all()
    assert len(set((columns[0][0] * 16).astype(int) * 16 + (columns[1][0] * 16).astype(int))) == 256


def test_each_scrambled_point_is_uniform():
    assert stats.kstest(next(SobolDraws(1, 4000, 4).uniforms())[2::4], "uniform").pvalue > 0.01


@pytest.mark.parametrize("spread", [0.0, 1e-7, 0.03, 0.4, 1.0, 2.5, MOST_SPREAD])
def test_skewed_numbers_are_standard_and_keep_a_variance_positive(spread):
    normals = np.linspace(-10, 10, 40001)
    weights, found = stats.norm.pdf(normals) / 2000, skewed(normals, np.array([spread]))
    assert [weights @ found, weights @ found**2] == pytest.approx([0, 1], abs=3e-6)
    assert (1 + spread * found > -1e-12).all() and (np.diff(found) >= 0).all()


def test_the_bridge_gives_independent_steps_beyond_the_even_dimensions():
    model = system(with_factors("x", 3, x={"start": 0, "volatility": 1}))
    times = np.sort(np.append(np.random.default_rng(0).uniform(0, 3, 399), [0, 3]))
    normals = np.array([each["x"] for each, _ in Noise(model, times, SobolDraws(0, 1, 4096)).normals(1)])
    assert np.abs(normals @ normals.T / 4096 - np.eye(400)).max() < 0.2


def test_singular_correlations_are_kept():
    spec = with_factors("a + b + c", **{name: {"start": 0, "volatility": 1} for name in "abc"})
    links = {"ab": -1, "ac": 0.5, "bc": -0.5}
    spec["correlations"] = [{"between": list(pair), "value": value} for pair, value in links.items()]
    a, b, c = (at_the_end(system(spec), 0.25).levels[name] for name in "abc")
    assert np.abs(a + b).max() < 1e-12
    assert [np.mean(a * c), np.mean(c * c)] == pytest.approx([0.5, 1], abs=2e-3)


def test_a_square_root_factor_that_reaches_zero_has_the_right_law():
    speed, mean, volatility, start, term = 0.5, 0.04, 0.6, 0.02, 4
    factor = {"start": start, "drift": f"{speed} * ({mean} - v)", "volatility": f"{volatility} * sqrt(v)"}
    levels = at_the_end(system(with_factors("v", term, v=factor)), 0.125, SobolDraws(0, 1, 2**16)).levels["v"]
    unit = volatility**2 * -np.expm1(-speed * term) / (4 * speed)
    law = stats.ncx2(4 * speed * mean / volatility**2, start * np.exp(-speed * term) / unit, scale=unit)
    assert levels.min() >= 0
    assert [levels.mean(), levels.std()] == pytest.approx([law.mean(), law.std()], rel=0.02)
    assert np.mean(levels > 0.05) == pytest.approx(law.sf(0.05), abs=0.005)


def test_a_factor_between_two_bounds_stays_there_with_the_right_moments():
    factor = {"start": 0.3, "drift": "0.3 - x", "volatility": "sqrt(x * (1 - x))"}
    levels = at_the_end(system(with_factors("x", 6, x=factor)), 0.125).levels["x"]
    assert levels.min() >= 0 and levels.max() <= 1
    assert [levels.mean(), levels.var()] == pytest.approx([0.3, stats.beta(0.6, 1.4).var()], abs=3e-3)


def test_a_nonlinear_diffusion_has_weak_order_two():
    # x is the sinh of a Brownian motion with drift.
    factor = {
        "start": float(np.sinh(0.5)),
        "drift": "0.18 * x + 0.8 * sqrt(1 + x**2)",
        "volatility": "0.6 * sqrt(1 + x**2)",
    }
    model, exact = system(with_factors("x", x=factor)), (np.cosh(2.6) * np.exp(0.72) - 1) / 2
    draws = SobolDraws(0, 1, 2**17)
    errors = [np.mean(at_the_end(model, 0.125, draws, stride).levels["x"] ** 2) - exact for stride in (4, 2, 1)]
    assert abs(errors[0]) > 3 * abs(errors[1]) > 9 * abs(errors[2])


def test_fast_reversion_is_stable_on_long_steps():
    factor = {"start": 5, "drift": "400 * (1 - x)", "volatility": 2}
    levels = at_the_end(system(with_factors("x", 3, x=factor)), 1.0).levels["x"]
    assert [levels.mean(), levels.var()] == pytest.approx([1, 4 / 800], rel=2e-3)


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"none"}))
@pytest.mark.parametrize("priced", [True, False])
def test_jumps_have_the_moments_of_their_measure(name, priced):
    model = replace(system(life([at_term("S")], 0, 2, 0.03, MODELS[name] | {"drift": 0.06})), priced=priced)
    paths, scene = at_the_end(model, 0.5), model.at(0.0, {"S": np.ones(1)})
    atoms, variance = model.laws["S"].atoms(8), scene.volatilities["S"].item() ** 2
    shares = np.expm1(atoms.sizes)
    rates = atoms.rates * (1 - priced * scene.premia["S"].item() * shares)
    for power in (0, 0.5, 1, 2):
        rate = power * (0.03 if priced else 0.06) + power * (power - 1) * variance / 2
        rate += rates @ (np.expm1(power * atoms.sizes) - power * shares)
        values = paths.weights * paths.levels["S"] ** power
        assert abs(values.mean() - np.exp(2 * rate)) <= 3.5 * values.std() / 128 + 1e-12


def test_a_tilt_that_moves_with_a_factor_is_weighted():
    spec = life([at_term("S")], 0, 2, 0.0, {"volatility": 0.1, "drift": "x", "jumps": MERTON})
    model = system(spec | {"factors": {"x": {"start": 0, "drift": 0.08}}})
    paths, law = at_the_end(model, 0.25), model.laws["S"].atoms(8)
    shares = np.expm1(law.sizes)
    tilted = law.rates * (1 - 0.08 / (0.01 + law.rates @ shares**2) * shares)
    found = [np.mean(paths.weights * paths.levels["S"] ** power) for power in (0, 1, 2)]
    assert found == pytest.approx([1, 1, np.exp(2 * (0.01 + tilted @ shares**2))], rel=3e-3)


def test_regimes_switch_at_intensities_that_a_factor_moves():
    regimes = {"calm": {"probability": 0.8, "level": 0}, "wild": {"probability": 0.2, "level": 1}}
    mood = {"regimes": regimes, "switches": [{"from": "calm", "to": "wild", "intensity": "x**2"}]}
    paths = at_the_end(system(with_factors("level", mood=mood, x={"start": 0, "volatility": 1})), 1 / 16)
    assert np.mean(paths.levels["mood"] == 0) == pytest.approx(0.8 / np.sqrt(np.cosh(np.sqrt(2))), abs=4e-3)


def test_several_switches_fit_in_one_step():
    regimes = {"a": {"probability": 1, "level": 0}, "b": {"probability": 0, "level": 1}}
    switches = [{"from": "a", "to": "b", "intensity": 30}, {"from": "b", "to": "a", "intensity": 10}]
    paths = at_the_end(system(with_factors("level", mood={"regimes": regimes, "switches": switches})), 1.0)
    assert paths.levels["mood"].mean() == pytest.approx(0.75, abs=0.012)


def test_levels_are_seen_before_their_reset():
    factor = {"start": 1, "reset": {"frequency": "annual", "value": "2 * x"}}
    model = system(with_factors("x", 3, x=factor))
    paths = Paths(Noise(model, step_times(model, 1.0), PlainDraws(0, 2)))
    paths.advance()
    before = paths.levels["x"]
    paths.reset()
    paths.advance()
    assert (before[0], paths.levels["x"][0]) == (1, 2)


def test_an_explosion_names_the_driver():
    model = system(with_factors("x", 5, x={"start": 1, "drift": "x**2", "volatility": 0.1}))
    with pytest.raises(ModelError, match=r"factors.x.drift: `x` explodes"):
        at_the_end(model, 0.1, PlainDraws(0, 16))


@pytest.mark.parametrize("speed", [0.01, 3.0, 1e5])
def test_the_chain_is_the_matrix_exponential_on_every_path(speed):
    moves = {"ab": f"{speed} * x", "ba": "1 + x", "ac": 0.1, "bc": "0.2 * x"}
    spec = with_factors("x", x={"start": 1, "volatility": 1}) | {
        "states": list("abc"),
        "transitions": [{"from": pair[0], "to": pair[1], "intensity": rate} for pair, rate in moves.items()],
        "payments": [{"name": "p", "type": "annuity", "state": "b", "amount": 1}],
    }
    model, levels = system(spec), np.array([0.5, 2.0, -0.01 / speed, special.expit(1)])
    chain = Chain(model, np.eye(2), discounted=True)
    spent = chain.hold(model.at(0.5, {"x": levels}), 0.4)
    for path, x in enumerate(levels):
        rates = np.array([[-speed * x - 0.13, speed * x], [1 + x, -1.03 - 1.2 * x]])
        carried = linalg.expm(0.4 * rates)
        assert chain.probabilities[..., path] == pytest.approx(carried, abs=1e-9)
        assert spent[..., path] == pytest.approx(np.linalg.solve(rates, carried - np.eye(2)), abs=1e-8)
