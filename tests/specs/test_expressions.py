import math
import random

import numpy as np
import pytest
from support import contract_of

from thiele.contracts import InputError
from thiele.contracts.expressions.evaluation import evaluate
from thiele.contracts.expressions.tree import nodes
from thiele.specs.expressions.binding import Binder
from thiele.specs.expressions.parser import parse


def value(source, t=0.0, **sections):
    payment = {"type": "maturity", "state": "a", "amount": source}
    spec = {"policy": {"age": 40, "term": 20}, "states": ["a"], "payments": [payment]}
    contract = contract_of({**spec, "market": {"interest": {"force": 0}}, **sections})
    return float(evaluate(contract.payments[0].amount.tree, {**contract.policy.values, "t": np.asarray(t)}))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("2 + 3 * 4", 14),
        ("2 ^ 3 ^ 2", 512),
        ("-2 ** 2", -4),
        ("2 ** -1 * 4", 2),
        ("8 / 4 / 2", 1),
        ("8 - 4 - 2", 2),
        ("1.1%", 0.011),
        ("4e-4", 0.0004),
        ("010", 10),
        ("1_000_000", 1e6),
        ("1 < 2 < 2", 0),
        ("not 1 > 2 and true", 1),
        ("0 or 5", 1),
        ("round(2.5) + ceil(0.2) + floor(-0.2)", 3),
        ("min(3, 1, 2) + max(3, 7, 5)", 8),
        ("where(t > 1, log(0), 5)", 5),
        ("probability(force(0.25))", 0.25),
        ("cos(pi)", -1),
        ("term + issue_age", 60),
        ("3 \u2212 2 \u00d7 4", -5),
        (" - ".join(["1"] * 500), -498),
    ],
)
def test_values(source, expected):
    assert value(source) == pytest.approx(expected, rel=1e-15)


def test_clocks_run_from_issue():
    policy = {"age": 40, "term": 20, "issue_date": "2020-01-01"}
    assert value("age", 2.5, policy=policy) == 42.5
    assert value("year", 2.5, policy=policy) == 2022.5


def test_a_spec_may_name_its_own_term_and_floor():
    assert value("term + floor(floor)", parameters={"term": 7, "floor": 1.5}, policy={"term": "2 * term"}) == 8


def test_random_expressions_agree_with_python():
    rng = random.Random(5)

    def written(depth):
        if depth == 0:
            return f"{rng.uniform(0.5, 2):.2f}"
        form = rng.choice(["{} + {}", "{} - {}", "{} * {}", "{} / {}", "-{} + {}", "({}) * ({})", "max({}, {})"])
        power = rng.choice(["", " + 1.5 ** 0.5 ** 2.0", " * -1.2 ** 2.0", " / 1.1 ** -1.5"])
        return form.format(written(depth - 1), written(rng.randrange(depth))) + power

    for _ in range(300):
        source = written(4)
        assert float(evaluate(Binder().bind(parse(source), pytest.fail), {})) == pytest.approx(eval(source), rel=1e-9)


def test_definitions_are_shared_rather_than_copied(draft):
    doubling = "".join(f"  d{k + 1}: d{k} + d{k}\n" for k in range(100))
    tree = (
        draft.edit("transitions:", f"  d0: t\n{doubling}transitions:")
        .edit("1000", "d100")
        .load()
        .payments[1]
        .amount.tree
    )
    assert len(nodes(tree)) == 101
    assert evaluate(tree, {"t": np.asarray(1.0)}) == 2.0**100


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("t.__class__", "names have no attributes"),
        ("__import__('os')", "unknown function `__import__`"),
        ("(lambda: 1)()", "`:` is not allowed"),
        ("t[0]", "`[` is not allowed"),
        ("1 if t else 2", "write where(test, a, b)"),
        ("2 t", "an operator is missing"),
        ("t(2)", "write a product with *"),
        ("(1 + t", "a `)` is missing"),
        ("t = 1", "compare with =="),
        ("1:30", "give a time in years"),
        ("ln(2)", "did you mean `log`?"),
        ("exp", "write exp(...)"),
        ("exp(1, 2)", "takes one argument"),
        ("max(1)", "two or more"),
        ("agee", "did you mean `age`?"),
        ("1 + 'a'", "a number is needed"),
        ("where(t, 1, 'a')", "a number is needed"),
        ("t == 'a'", "compares a number with text"),
        ("'a' < 'b'", "a number is needed"),
        ("1e999", "overflows"),
        ("9 ** 9 ** 9", "overflows"),
        ("1 / 0", "divides by zero"),
        ("sqrt(-1)", "is not a number"),
        (math.nan, "not a finite number"),
        (math.inf, "not a finite number"),
        ("year", "needs the calendar year"),
        ("(" * 5000 + "1" + ")" * 5000, "nested more than 150 deep"),
        ("-" * 5000 + "1", "nested more than 150 deep"),
        ("t" + " ^ t" * 4000, "nested more than 150 deep"),
        ("1" + " + 1" * 6000, "longer than 20,000 characters"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_refusals(source, words):
    with pytest.raises(InputError) as caught:
        value(source)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        *((text, text) for text in ("no", "on", "1:30", "non-smoker", "Term 10", "2020-01-01", "65+", "t", "mu", "x")),
        ('"Gold (plus)"', "Gold (plus)"),
        ('"premium"', "premium"),
        ("""'"a + b"'""", "a + b"),
        ("sex", "F"),
        ("010", 10),
        ("4e-4", 0.0004),
        ('"12"', 12),
        ("True", 1),
        ("premium", 10),
        ("premium/4", 2.5),
        ('"max(premium, 11)"', 11),
        ("2 * term", 40),
    ],
)
def test_a_parameter_is_a_number_or_text(draft, written, expected):
    assert draft.edit("{premium: 10", f"{{x: {written}, premium: 10").load().policy.values["x"] == expected


@pytest.mark.parametrize("written", ["007", "18-25", "true", "nan"])
def test_a_parameter_compared_with_text_is_text(draft, written):
    assert draft.load({"sex": written}).policy.values["sex"] == written


def test_inputs_come_after_those_they_use(draft):
    draft.edit("premium: 10", "premium: b + term, b: 2 * c, c: issue_age").edit("term: 20", "term: 65 - c")
    contract = draft.load()
    assert contract.policy.values["premium"] == 105
    assert contract.policies({"policy.age": np.array([30.0])}, np.arange(1)).values["premium"] == 95
