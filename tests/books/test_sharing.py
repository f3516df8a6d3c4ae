"""The short cuts against the direct solver: within their own errors, and with far fewer solves."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from support import contract_of

from thiele.contracts.errors import PolicyError
from thiele.contracts.policies import AGE, COUNT, ELAPSED, STATE, TERM
from thiele.solvers import books, dispatch
from thiele.solvers.books.spreading import using

MAKEHAM = "0.0004 + 0.00006 * 1.09 ** age"
PREMIUM = {"name": "premium", "type": "annuity", "state": "alive", "amount": "-premium"}
DEATH = {"name": "death", "type": "transition", "to": "dead", "amount": "cover"}
SURVIVAL = {"name": "survival", "type": "maturity", "state": "alive", "amount": "cover"}
MERTON = {"model": "merton", "intensity": 0.3, "mean": -0.15, "std": 0.12}


def life(payments, mortality=MAKEHAM, asset=None, interest=None, term=10, **more):
    return {
        "version": 1,
        "parameters": {"cover": 1000, "premium": 5, "fund": 1000, "x": 1, "sex": "F"},
        "policy": {"age": 40, "term": term},
        "states": ["alive", "dead"],
        "transitions": [{"from": "alive", "to": "dead", "intensity": mortality}],
        "payments": payments,
        "market": {"interest": interest or {"force": 0.03}}
        | ({"assets": {"S": {"spot": "fund", "drift": 0.06, "volatility": 0.2} | asset}} if asset is not None else {}),
    } | more


def paying(amount, *payments):
    return [payment | {"amount": amount} for payment in payments]


DISABILITY = life([PREMIUM, DEATH, {"name": "income", "type": "annuity", "state": "sick", "amount": "cover / 5"}]) | {
    "states": ["alive", "sick", "dead"],
    "transitions": [
        {"from": "alive", "to": "sick", "intensity": "0.0005 + 10 ** (0.055 * age - 5.2)"},
        {"from": "sick", "to": "alive", "intensity": 0.2},
        {"from": ["alive", "sick"], "to": "dead", "intensity": MAKEHAM},
    ],
}
TABLE = {"tables": {"q": {"soa": 2585}}}
SELECT = {"tables": {"q": {"soa": 3265, "age_basis": "nearest"}}}
AMOUNTS = {"cover": (1e3, 1e5), "premium": (0, 300)}
AGES_AND_TERMS = {AGE: (25, 60), TERM: (2, 25)}
GUARANTEES = {"cover": (70, 130), "fund": (80, 125)}


@dataclass
class Case:
    """A pair is a range, and a list a choice. `most_solves` is a share of the policies."""

    spec: dict
    columns: dict
    most_solves: float
    size: int = 6000
    options: dict = field(default_factory=dict)


CASES = {
    "amounts alone": Case(life([PREMIUM, DEATH]), AMOUNTS, 0.001),
    "whole ages": Case(life([PREMIUM | {"frequency": 12}, DEATH], "q", **SELECT), {AGE: [30, 41, 52]} | AMOUNTS, 0.001),
    "ages and terms": Case(DISABILITY, AGES_AND_TERMS | AMOUNTS, 0.2),
    "by payment": Case(DISABILITY, AGES_AND_TERMS | AMOUNTS, 0.2, options={"by_payment": True}),
    "in force": Case(DISABILITY, {AGE: (25, 50), TERM: (10, 25), ELAPSED: (0, 9), STATE: [0, 1, 2]} | AMOUNTS, 0.4),
    "before issue and past the term": Case(life([PREMIUM, DEATH]), {TERM: (2, 9), ELAPSED: (-2, 11)}, 0.7),
    "to age 65": Case(DISABILITY, {AGE: (25, 64), TERM: lambda given: 65 - given[AGE]} | AMOUNTS, 0.05),
    "for life": Case(life([PREMIUM, DEATH], term="life"), {AGE: (20, 90)} | AMOUNTS, 0.1),
    "some for life": Case(life([DEATH]), {AGE: (20, 70), TERM: [10, np.inf]}, 0.1),
    "birthdays": Case(life([PREMIUM, DEATH], "q", **TABLE), {AGE: (40, 50), TERM: [5, 7.5]} | AMOUNTS, 0.2),
    "birthdays at both ends": Case(life([DEATH], "q", **TABLE), {AGE: (40, 42), TERM: (5, 7)}, 0.5),
    "select ages": Case(life([PREMIUM | {"frequency": 1}, DEATH], "q", **SELECT), {AGE: (40, 46)} | AMOUNTS, 0.15),
    "instalments": Case(life([PREMIUM | {"frequency": 4}, SURVIVAL]), {TERM: (3, 5), ELAPSED: [0, 0.1]}, 0.2),
    "instalments in force": Case(life([PREMIUM | {"frequency": 2}]), {AGE: (30, 50), ELAPSED: (1, 3)}, 0.4),
    "paid at the year's end": Case(life([DEATH | {"frequency": 1}]), {AGE: (30, 60), TERM: (3, 6)}, 0.4),
    "deferred": Case(life([PREMIUM | {"start": "x"}]), {"x": (0, 12), TERM: (8, 11)}, 0.9),
    "a narrow spike": Case(
        life([DEATH], f"{MAKEHAM} + where(age > 50 and age < 50.01, 3, 0)"), {AGE: (30, 60)} | AMOUNTS, 0.1
    ),
    "a narrow band of amounts": Case(life([DEATH], "where(cover > 5000 and cover < 5100, 0.02, 0.01)"), AMOUNTS, 0.001),
    "a cap": Case(life([DEATH], f"min({MAKEHAM}, 0.01)"), {AGE: (30, 60)}, 1.0, 300),
    "text": Case(life([DEATH], f'where(sex == "M", 1.3, 1) * ({MAKEHAM})'), {"sex": ["M", "F"], AGE: (30, 60)}, 0.05),
    "a rating": Case(life([PREMIUM, DEATH], f"x * ({MAKEHAM})"), {"x": (0, 3), AGE: (30, 60)} | AMOUNTS, 0.15),
    "interest": Case(life([PREMIUM], interest={"annual": "x"}), {"x": (-0.01, 0.06), TERM: (1, 30)}, 0.15),
    "falling cover": Case(life(paying("cover * max(1 - t / x, 0)", DEATH)), {"x": (5, 15)} | AMOUNTS, 0.1),
    "the larger of two amounts": Case(life(paying("max(cover, 40 * premium * t)", DEATH)), AMOUNTS, 0.7),
    "products and quotients": Case(
        life(paying("(cover - premium * t) * (1 + x * t) / (2 * x) + where(t < 3, premium, 7)", DEATH, SURVIVAL)),
        {"x": (1, 2)} | AMOUNTS,
        0.001,
    ),
    "a guard": Case(life(paying("where(x > 0, cover * t / x, 0)", DEATH)), {"x": [0, 1, 2]} | AMOUNTS, 0.4),
    "in proportion": Case(
        life(paying("max(S, cover)", DEATH, SURVIVAL), asset={}),
        {"fund": (10, 1000), "cover": lambda given: 0.9 * given["fund"]},
        0.02,
        options={"criterion": "local"},
    ),
    "guarantees": Case(
        life(paying("max(S, cover * exp(0.01 * t))", DEATH, SURVIVAL), asset={"jumps": MERTON}),
        GUARANTEES | {AGE: (40, 50)},
        0.3,
        options={"criterion": "local", "tolerance": 1e-5},
    ),
    "puts, some worthless": Case(
        life(paying("max(cover - S, 0)", SURVIVAL), asset={}),
        {"cover": lambda given: given["fund"] ** 2 / 100 * (given["fund"] > 90), "fund": (80, 125), TERM: (1, 9)},
        0.3,
    ),
    "a digital": Case(life(paying("where(S > cover, x, 0)", SURVIVAL), asset={}), GUARANTEES | {"x": (1, 9)}, 0.05),
    "due at once": Case(life(paying("max(S, cover)", PREMIUM | {"frequency": 1}), asset={}), GUARANTEES, 0.05),
    "no volatility": Case(life(paying("max(S, 1.3 * cover)", SURVIVAL), asset={"volatility": 0}), GUARANTEES, 0.3),
    "a scale that reaches its cap": Case(
        life([DEATH], "q", tables={"q": {"soa": 2585, "scale": "x"}}),
        {"x": (0.5, 6), AGE: [95]},
        1.0,
        2000,
    ),
    "a scale": Case(life([DEATH], "q", tables={"q": {"soa": 2585, "scale": "x"}}), {"x": (0.5, 6)}, 0.02),
    "a narrow peak": Case(life([DEATH], "0.01 + exp(-((x - 0.37) / 0.001) ** 2)"), {"x": (0, 1)}, 1.0, 2000),
    "not in proportion": Case(life(paying("sqrt(S) + log(S)", SURVIVAL), asset={}), {"fund": (50, 200)}, 0.05),
}


def batch(case, seed=1):
    random, given = np.random.default_rng(seed), {}
    for name, source in sorted(case.columns.items(), key=lambda pair: callable(pair[1])):
        if isinstance(source, tuple):
            given[name] = random.uniform(*source, case.size)
        else:
            column = source(given) if callable(source) else random.choice(source, case.size)
            given[name] = column if column.dtype.kind == "U" else column.astype(float)
    contract = contract_of(case.spec)
    return contract, contract.policies(given, np.arange(case.size))


def counted(contract, policies, **options):
    sizes = []

    def hands(work, pieces):
        sizes.extend(map(len, pieces))
        return map(work, pieces)

    with using(hands):
        return books.value(contract, policies, **options), sum(sizes)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_short_cuts_keep_within_their_errors(case):
    contract, policies = batch(case)
    found, solves = counted(contract, policies, **case.options)
    ends = [pick(policies.values[name]) for name in policies.varying - {"sex"} for pick in (np.argmin, np.argmax)]
    checked = np.unique([*ends, *range(200)])
    tolerance = dispatch.tolerance_for(found.method, case.options.get("tolerance"))
    exact = dispatch.value(
        contract, policies.take(checked), **case.options | {"tolerance": tolerance / 1000, "strict": False}
    )
    assert (np.abs(found.figures[..., checked] - exact.figures) <= found.errors[..., checked] + exact.errors).all()
    assert (found.errors[..., checked] <= 3 * tolerance * exact.scales).all()
    assert solves <= case.most_solves * case.size


def test_constant_forces_have_a_closed_form():
    case = Case(life([PREMIUM, DEATH], "x"), {"x": (0.001, 0.2), TERM: (0.5, 40)} | AMOUNTS, 1, 20_000)
    contract, policies = batch(case)
    force, term, cover, premium = (policies.values[name] for name in ("x", TERM, "cover", "premium"))
    exact = (force * cover - premium) * -np.expm1(-(force + 0.03) * term) / (force + 0.03)
    found, solves = counted(contract, policies)
    assert (np.abs(found.figures[0, 0] - exact) <= found.errors[0, 0] + 1e-15 * cover).all()
    assert solves < 2000


@pytest.mark.parametrize(
    ("spec", "columns", "is_bad"),
    [
        (life([DEATH], "0.069 - 0.001 * age"), {AGE: (30, 60)}, lambda values: values[AGE] > 59.3),
        (life([DEATH], "0.01 * x"), {"x": (-0.002, 2)}, lambda values: values["x"] < 0),
        (life(paying("cover / x", DEATH)), {"x": [0, 1, 2]}, lambda values: values["x"] == 0),
        (life([DEATH], "q", **SELECT), {AGE: [17, 30, 97]}, lambda values: values[AGE] == 97),
    ],
)
def test_bad_policies_are_not_smoothed_over(spec, columns, is_bad):
    contract, policies = batch(Case(spec, columns, 1, 3000))
    with pytest.raises(PolicyError) as fault:
        books.value(contract, policies)
    with pytest.raises(PolicyError) as direct:
        dispatch.value(contract, policies)
    assert set(np.flatnonzero(is_bad(policies.values))) <= set(fault.value.rows)
    assert set(fault.value.rows) == set(direct.value.rows)


@pytest.mark.parametrize("title", ["whole ages", "products and quotients", "in proportion", "a guard"])
def test_pooled_policies_have_the_same_sum(title):
    contract, policies = batch(replace(CASES[title], size=90))
    policies = policies.with_values({COUNT: np.arange(90.0)})

    def work(contract, some):
        return dispatch.value(contract, some, by_payment=True).figures @ some.column(COUNT), len(some)

    [(total, solves)] = books.spread_pooled(work, contract, policies)
    assert total == pytest.approx(work(contract, policies)[0], rel=1e-8)
    assert solves < 10 or title == "a guard"
