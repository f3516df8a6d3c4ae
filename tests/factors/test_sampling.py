import pickle
from dataclasses import replace

import numpy as np
import pytest
from references import MERTON, MODELS, annuity, at_term, black_scholes_call, european, life, merton_mixture, on_death
from scipy import special, stats
from support import contract_of

from thiele import solvers
from thiele.contracts.errors import ModelError
from thiele.solvers.factors import sampling
from thiele.solvers.factors.building import system_of
from thiele.solvers.factors.protocol import Request
from thiele.solvers.factors.sampling import plain

BOTH = pytest.mark.parametrize("solve", [sampling.solve, plain.solve], ids=["method", "plain"])


def system(spec, start=0.0, **overrides):
    contract = contract_of(spec, **overrides)
    return system_of(contract, contract.policy, start)


def assert_covers(answer, wanted, relative, where=(0, 0, 0)):
    figures, errors = answer.figures[where], answer.errors[where]
    assert (np.abs(figures - wanted) <= 4 * errors + 1e-12).all(), (figures, errors, wanted)
    assert (errors <= relative * np.abs(wanted).max()).all(), (errors, wanted)


def gaussian_survival(start, growth, volatility, term):
    """The mean of exp(-integral x) for dx = growth x dt + volatility dW, and its slope in the start."""
    loading = np.expm1(growth * term) / growth
    variance = (volatility / growth) ** 2 * (np.expm1(2 * growth * term) / (2 * growth) - 2 * loading + term)
    mean = np.exp(variance / 2 - start * loading)
    return mean, -loading * mean


def longevity(volatility=0.004, term=4):
    return life(
        [at_term(1)], "mu", term, 0, factors={"mu": {"start": 0.02, "drift": "0.1 * mu", "volatility": volatility}}
    )


def disability(level):
    sick = {"state": "sick"}
    payments = [
        annuity(-1, frequency="quarterly", stop=3.1),
        annuity(f"3 * {level}", frequency="half-yearly", timing="arrears") | sick,
        annuity("1 + t", start=0.7) | sick,
        on_death(f"10 * {level}", frequency="annual"),
        {"type": "transition", "to": "sick", "amount": 2, "stop": 2},
        at_term(4, at=[1, 3.5]),
    ]
    moves = [
        ("alive", "sick", f"0.3 * {level}"),
        ("sick", "alive", 1.5),
        (["alive", "sick"], "dead", "0.02 * 1.1 ** t"),
    ]
    transitions = [{"from": source, "to": target, "intensity": rate} for source, target, rate in moves]
    return life(payments, term=3.5, states=["alive", "sick", "dead"], transitions=transitions)


def by_ode(spec, at=0.0, **overrides):
    contract = contract_of(spec, **overrides)
    found = np.zeros((len(contract.states), len(contract.payments)))
    for each in solvers.reserve(contract, at=(at,), by_payment=True).rows:
        if each["payment"] != "total":
            found[contract.states.index(each["state"]), int(each["payment"][1:])] = each["reserve"]
    return found


@pytest.mark.parametrize(("elapsed", "at"), [(0, 0), (0.3, 0), (-0.6, 0), (0, 1.5)])
def test_zero_volatility_gives_the_deterministic_answer(elapsed, at):
    changes = {"policy.elapsed": elapsed}
    spec = disability("x") | {"factors": {"x": {"start": 1, "drift": "0.2 * x"}}}
    wanted = by_ode(disability(f"exp(0.2 * (t - {elapsed + at}))"), at, **changes)
    answer = sampling.solve(system(spec, at, **changes), Request(by_payment=True))
    assert_covers(answer, wanted, 3e-7, (slice(None), 0))


def test_plain_simulation_keeps_the_payment_conventions():
    spec = disability("x") | {"factors": {"x": {"start": 1, "drift": "0.2 * x"}}}
    answer = plain.solve(system(spec), Request(by_payment=True, paths=8000))
    assert_covers(answer, by_ode(disability("exp(0.2 * t)")), 0.03, (slice(None), 0))


@BOTH
def test_certain_death_pays_once_whatever_multiplies_it(solve):
    spec = life([on_death(1), annuity(1, frequency="annual")], "where(t < 2, 0, force(1)) * exp(x)", 4, 0)
    answer = solve(
        system(spec | {"factors": {"x": {"start": 0, "volatility": 0.3}}}), Request(by_payment=True, paths=256)
    )
    assert answer.figures[0, 0] == pytest.approx([1, 3], abs=1e-9)


def test_a_stiff_chain_agrees_with_the_ode():
    def spec(level):
        found = disability(level)
        found["transitions"][1]["intensity"] = 1e4
        return found

    answer = sampling.solve(system(spec("x") | {"factors": {"x": {"start": 1}}}), Request(tolerance=1e-4))
    assert_covers(answer, by_ode(spec("1")).sum(axis=1), 1e-3, (slice(None), 0, 0))


@BOTH
def test_a_gaussian_intensity_is_not_clipped(solve):
    answer = solve(system(longevity(0.08)), Request(slopes=True, paths=2**14))
    assert_covers(
        answer, gaussian_survival(0.02, 0.1, 0.08, 4), 0.1 if solve is plain.solve else 1e-3, (0, slice(None), 0)
    )


@BOTH
def test_a_claim_that_waits_is_discounted_along_the_path(solve):
    spec = life(
        [on_death(1, frequency="annual")],
        0.4,
        2.5,
        "r",
        factors={"r": {"start": 0.02, "drift": "0.1 * r", "volatility": 0.05}},
    )
    deaths = -np.diff(np.exp(-0.4 * np.array([0, 1, 2, 2.5])))
    wanted = deaths @ gaussian_survival(0.02, 0.1, 0.05, np.arange(1, 4))[0]
    assert_covers(solve(system(spec), Request(paths=2**13)), wanted, 0.02 if solve is plain.solve else 1e-4)


@pytest.mark.parametrize("case", ["smooth", "kinked"])
def test_the_intervals_cover_the_exact_answer_about_95_times_in_100(case):
    model, exact = system(longevity(0.02)), gaussian_survival(0.02, 0.1, 0.02, 4)[0]
    if case == "kinked":
        model, exact = system(european("max(S - 1, 0)", interest=0)), black_scholes_call(1, 1, 0.04)[0]
    answers = [sampling.solve(model, Request(seed=seed, paths=1024)) for seed in range(200)]
    covered = np.mean([abs(each.figures[0, 0, 0] - exact) <= 1.96 * each.errors[0, 0, 0] for each in answers])
    assert 0.91 <= covered <= 0.99


def test_hestons_call_where_the_variance_reaches_zero():
    # The parameters and the figure are Fang and Oosterlee's.
    spec = european("max(S - 100, 0)", 10, 0, spot=100, volatility="sqrt(v)") | {
        "factors": {"v": {"start": 0.0175, "drift": "1.5768 * (0.0398 - v)", "volatility": "0.5751 * sqrt(v)"}},
        "correlations": [{"between": ["S", "v"], "value": -0.5711}],
    }
    assert_covers(sampling.solve(system(spec), Request(paths=2**14)), 22.318945791, 0.006)


def test_slopes_and_shocks_in_mertons_market():
    def call(spot):
        chances, growth, variances = merton_mixture(1, 0.15, *(MERTON[key] for key in ("intensity", "mean", "std")))
        return np.array(black_scholes_call(spot * growth, 1, variances)) @ chances

    request = Request(slopes=True, shocks=[{"S": 0.8}], paths=2**14)
    answer = sampling.solve(system(european("max(S - 1, 0)", interest=0, **MODELS["merton"])), request)
    assert_covers(answer, [*call(1), call(0.8)[0] - call(1)[0]], 0.01, (0, slice(None), 0))


def test_the_slope_of_a_step_is_not_missed():
    answer = sampling.solve(system(european("where(S > 1, 1, 0)", interest=0)), Request(slopes=True, paths=2**16))
    assert_covers(answer, [special.ndtr(-0.1), stats.norm.pdf(0.1) / 0.2], 0.03, (0, slice(None), 0))


def test_the_slope_on_a_bound_is_taken_from_inside():
    factor = {"start": 0, "drift": "0.04 - v", "volatility": "0.2 * sqrt(v)"}
    answer = sampling.solve(
        system(life([at_term("v")], 0, 1, 0, factors={"v": factor})), Request(slopes=True, paths=2**14)
    )
    assert_covers(answer, [-0.04 * np.expm1(-1), np.exp(-1)], 0.01, (0, slice(None), 0))


@BOTH
def test_starting_regimes_are_averaged_and_can_be_shocked(solve):
    regimes = {"a": {"probability": 0.75, "level": 0}, "b": {"probability": 0.25, "level": 1}}
    mood = {"regimes": regimes, "switches": [{"from": "a", "to": "b", "intensity": 0.5}]}
    model = system(life([annuity("level")], 0, 2, 0, factors={"mood": mood}))
    mean = 2 + 0.75 * np.expm1(-1) / 0.5
    assert_covers(
        solve(model, Request(shocks=[{"mood": 1.0}], paths=2**13)), [mean, 2 - mean], 0.02, (0, slice(None), 0)
    )


def test_a_ratchet_agrees_with_spitzers_identity():
    base = {"start": 1, "reset": {"frequency": "annual", "value": "max(base, S)"}}
    spec = european("max(base, S)", 3, 0) | {"factors": {"base": base}}
    gains, means = [1 + black_scholes_call(1, 1, 0.04 * years)[0] for years in (1, 2, 3)], [1.0]
    for years in (1, 2, 3):
        means.append(sum(gains[k] * means[years - 1 - k] for k in range(years)) / years)
    assert_covers(sampling.solve(system(spec), Request()), means[-1], 1e-4)


@BOTH
def test_the_digits_do_not_depend_on_who_runs_the_tasks(solve):
    def elsewhere(tasks):
        return [pickle.loads(pickle.dumps(task))() for task in reversed(tasks)][::-1]

    model = system(european("max(1 - S, 0)", drift=0.05, **MODELS["density"]))
    request = Request(paths=2**15, seed=3)
    here, there = solve(model, request), solve(model, replace(request, run=elsewhere))
    assert (here.figures == there.figures).all() and (here.errors == there.errors).all()
    assert solve(model, replace(request, seed=4)).figures[0] != here.figures[0]


def test_one_seed_gives_a_smooth_function_of_a_parameter():
    account = {
        "start": 1,
        "drift": "-fee * a",
        "volatility": "0.2 * a",
        "reset": {"frequency": 2, "value": "max(a - 0.2, 0)"},
    }
    spec = life([at_term("a")], 0.01, 3, factors={"a": account}, parameters={"fee": 0})
    found = [sampling.solve(system(spec, fee=0.01 + 1e-5 * k), Request(paths=2048)).figures[0, 0, 0] for k in range(5)]
    assert np.abs(np.diff(found, 2)).max() < 0.01 * np.abs(np.diff(found)).min()


def test_a_tolerance_adds_paths_and_steps_until_it_is_met():
    assert_covers(
        sampling.solve(system(longevity(0.02)), Request(tolerance=2e-6)), gaussian_survival(0.02, 0.1, 0.02, 4)[0], 2e-6
    )


def test_payments_that_overflow_are_refused():
    spec = life([at_term(1)], 0, 30, "-x", factors={"x": {"start": 1, "drift": "0.3 * x", "volatility": 0.1}})
    with pytest.raises(ModelError, match="overflow on some paths of `x`"):
        sampling.solve(system(spec), Request())
