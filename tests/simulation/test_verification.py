from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from simulated_contracts import CRASHES, PUT, fund, sickness

from thiele.contracts import InputError
from thiele.solvers import Result, hedge, reserve, risk
from thiele.solvers.simulation import simulate_hedge, simulate_reserve, simulate_risk, verified

PATHS = 4000
FIGURES = {reserve: "reserve", hedge: "units", risk: "variance"}
KOU = {"model": "kou", "intensity": 1, "up_probability": 0.3, "up_rate": 7, "down_rate": 4}
SIGNED = {"model": "discrete", "intensity": 0.3, "sizes": [0.4, -0.1], "probabilities": [0.3, 0.7]}
CHANGING = {
    "volatility": "where(t < 1, 0.1, 0.25)",
    "drift": "0.05 + 0.02 * t",
    "jumps": CRASHES | {"scale": "1 - t / 4"},
}
STREAMS = [
    {"name": "fund", "type": "annuity", "state": "alive", "amount": "max(S, 1)", "frequency": 2},
    {"name": "fee", "type": "annuity", "state": "alive", "amount": "-S / 3", "frequency": 2, "timing": "arrears"},
    {"name": "floor", "type": "annuity", "state": "alive", "amount": "max(1 - S, 0) * floor(2 * t)", "stop": 1.7},
    {"name": "death", "type": "transition", "to": "dead", "amount": "5 * max(S, 1)", "frequency": "annual"},
    {"name": "pension", "type": "annuity", "state": "dead", "amount": 0.5},
]
CONTRACTS = {
    "recovery": sickness,
    "stiff": lambda: sickness(onset=40, recovery=3000, term=3),
    "certain death": lambda: sickness(death="force(where(age < 43, 0.2, 1))", term=5),
    "uniform deaths up to q = 1": lambda: sickness(death="1 / max(3 - t, 1e-12)", term=3),
    "several states held": lambda: sickness(count={"well": 90, "ill": 10}, term=3),
    "no jumps": fund,
    "signed measure": lambda: fund({"drift": 0.2, "volatility": 0.1, "jumps": SIGNED}),
    "changing market": lambda: fund(CHANGING, market={"interest": {"force": "0.01 + 0.02 * t"}}),
    "every kind of payment": lambda: fund({"jumps": CRASHES}, payments=STREAMS, elapsed=0.5),
    "far out of the money": lambda: fund(amount="max(S - 3, 0)"),
    "at the term": lambda: fund(elapsed=2),
}


@pytest.mark.parametrize("command", FIGURES)
@pytest.mark.parametrize("case", CONTRACTS)
def test_right_answers_pass(case, command):
    options = {"at": [0, 1.25], "by_payment": True} if command is reserve else {}
    result = command(CONTRACTS[case](), verify=True, paths=PATHS, **options)
    assert not result.disagreements
    assert "" not in result.columns["simulated"]


@pytest.mark.parametrize(
    "jumps",
    [
        KOU,
        {"model": "merton", "intensity": 500, "mean": -0.003, "std": 0.008},
        {"model": "variance-gamma", "sigma": 0.15, "nu": 0.3, "theta": -0.2},
        {"model": "nig", "alpha": 12, "beta": -4, "delta": 0.4},
        {"model": "cgmy", "c": 0.05, "g": 4, "m": 9, "y": 1.4},
        {"model": "density", "density": "where(z < 0, 6, 2)", "low": -0.3, "high": 0.2},
    ],
    ids=lambda jumps: jumps["model"],
)
def test_every_jump_law_is_confirmed_closely(jumps):
    result = hedge(fund({"volatility": 0.05, "jumps": jumps}), verify=True, paths=PATHS)
    assert not result.disagreements
    assert result.rows[0]["simulated_error"] < 0.02 * result.rows[0]["units"]


@pytest.mark.parametrize("command", [hedge, risk])
@pytest.mark.parametrize("criterion", ["local", "martingale", "mean-variance", "delta"])
def test_every_criterion_with_an_option(command, criterion):
    contract = fund({"jumps": CRASHES}, market={"instruments": PUT})
    assert not command(contract, criterion=criterion, wealth=205, verify=True, paths=PATHS).disagreements


def test_risk_over_time_leaves_out_what_is_not_simulated():
    result = risk(fund({"jumps": CRASHES}), at=[1.5, 0, 7], verify=True, paths=PATHS)
    assert not result.disagreements
    assert [(row["source"], row["time"]) for row in result.rows if row["simulated"] == ""] == [
        ("unhedged", 1.5),
        ("unhedged", 7),
    ]


@pytest.mark.parametrize(
    ("command", "simulate", "contract", "slip"),
    [
        (reserve, simulate_reserve, sickness, 1e-3),
        (reserve, simulate_reserve, fund, 0.01),
        (hedge, simulate_hedge, fund, 0.05),
        (risk, simulate_risk, sickness, 0.01),
        (risk, simulate_risk, fund, 0.1),
    ],
)
def test_wrong_answers_fail(command, simulate, contract, slip):
    right, figure = command(contract()), FIGURES[command]
    wrong = replace(right, columns={**right.columns, figure: [(1 + slip) * each for each in right.columns[figure]]})
    assert "errors apart" in verified(wrong, simulate(contract(), paths=PATHS)).disagreements[0]


@pytest.mark.parametrize(("command", "simulate"), [(hedge, simulate_hedge), (risk, simulate_risk)])
def test_the_answer_for_another_criterion_fails(command, simulate):
    contract = fund({"jumps": CRASHES})
    assert verified(command(contract, criterion="delta"), simulate(contract, paths=20_000)).disagreements


def test_about_four_errors_are_allowed():
    def table(figure, error):
        return Result({"state": ["alive"], "reserve": [figure], "error": [error]}, "ode")

    assert not verified(table(10.0, 0.25), table(13.9, 0.75)).disagreements
    assert verified(table(10.0, 0.25), table(14.1, 0.75)).disagreements
    assert verified(table(10.0, 0.25), table(float("nan"), 0.75)).disagreements


def test_errors_are_standard_errors_about_black_scholes():
    contract = fund(amount="max(1.1 - S, 0)", mortality=0)
    spread, strike = 0.15 * np.sqrt(2), 1.1 * np.exp(-0.06)
    low = np.log(strike) / spread - spread / 2
    exact = strike * stats.norm.cdf(low + spread) - stats.norm.cdf(low)
    rows = [simulate_reserve(contract, paths=2000, seed=seed).rows[0] for seed in range(30)]
    distances = np.array([(row["reserve"] - exact) / row["error"] for row in rows])
    assert abs(distances.mean()) < 0.6
    assert 0.6 < distances.std() < 1.4


@pytest.mark.parametrize("contract", [sickness, fund])
def test_the_seed_fixes_the_digits_and_paths_shrink_the_error(contract):
    def simulated(seed, paths):
        return reserve(contract(), method="simulation", seed=seed, paths=paths).rows[0]

    assert simulated(1, 2000) == simulated(1, 2000) != simulated(2, 2000)
    assert simulated(1, 32_000)["error"] < simulated(1, 2000)["error"] / 2


def test_too_few_paths_are_raised_with_a_note():
    assert "raised from 50 to 2,000" in simulate_reserve(fund(), paths=50).notes[0]


@pytest.mark.parametrize(
    ("options", "message"), [({"paths": 0}, "--paths"), ({"paths": 10**9}, "--paths"), ({"seed": -1}, "--seed")]
)
def test_bad_sampling_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate_reserve(fund(), **options)
