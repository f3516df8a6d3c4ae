"""Factors, regimes, correlations and bonds: what they mean, and each fault told once."""

import numpy as np
import pytest

from thiele.contracts.errors import PolicyError
from thiele.contracts.expressions.evaluation import evaluate

FACTORS = """\
  assets:
    S: {spot: 80, volatility: sqrt(v)}
  instruments:
    bond: {type: zero-coupon, maturity: 30}
    index: {type: survivor-bond, maturity: 25, intensity: mu * x}
factors:
  v: {start: 0.04, drift: 2 * (0.04 - v), volatility: 0.3 * sqrt(v), price_of_risk: -0.1}
  x: {start: 1, volatility: 0.1}
  base: {start: S, reset: {frequency: annual, value: "max(base, S)"}}
  economy:
    regimes:
      low: {probability: 0.25, rate: 1%, lapse: 0.1}
      middle: {probability: 0.75, rate: 3%, lapse: 0.2}
      high: {rate: 7%, lapse: 0.3}
    switches:
      - {from: [low, high], to: middle, intensity: 0.5}
      - {from: middle, to: low, intensity: 0.2}
correlations:
  - {between: [S, v], value: -0.7}
  - {between: [S, x], value: 0.6}"""


@pytest.fixture
def spec(draft):
    draft.edit("3%", "rate").edit("1000", "base").edit(
        "payments:", "  - {from: dead, to: alive, intensity: lapse}\npayments:"
    )
    return draft.add(FACTORS)


def in_each_regime(formula):
    return evaluate(formula.tree, {"economy": np.arange(3.0)})


def test_what_the_market_holds(spec):
    contract = spec.load()
    market, values = contract.market, contract.policy.values
    assert not contract.warnings
    assert [float(evaluate(each.start.tree, values)) for each in market.factors] == [0.04, 1, 80]
    base = market.factors[2]
    assert [each.tree.value for each in (base.drift, base.volatility, base.reset.frequency)] == [0, 0, 1]
    (economy,) = market.regimes
    assert [each.tree.value for each in economy.probabilities] == [0.25, 0.75, 0]
    assert [(each.source, each.target) for each in economy.switches] == [(0, 1), (2, 1), (1, 0)]
    assert in_each_regime(market.interest) == pytest.approx(np.log([1.01, 1.03, 1.07]))
    bond, index = market.instruments
    assert (bond.payoff.tree.value, bond.intensity, "x" in index.intensity.names) == (1, None, True)
    assert [(each.first, each.second) for each in market.correlations] == [("S", "v"), ("S", "x")]


@pytest.mark.parametrize(
    ("test", "holds"),
    [('economy == "high"', [0, 0, 1]), ('"low" != economy', [0, 1, 1]), ('where(1, economy, "a") == "low"', [1, 0, 0])],
)
def test_a_regime_can_be_tested_by_its_label(spec, test, holds):
    assert in_each_regime(spec.load({"payments.death.amount": test}).payments[1].amount).tolist() == holds


def test_a_start_may_use_the_clock_of_the_valuation(spec):
    contract = spec.load({"factors.x.start": "age", "policy.elapsed": 2.5})
    assert evaluate(contract.market.factors[1].start.tree, contract.policy.values) == 42.5


def test_overrides_reach_every_part(spec):
    overrides = {
        "factors.x.drift": "-x",
        "factors.economy.regimes.high.rate": 0,
        "factors.economy.switches.middle->low.intensity": 4,
        "correlations.0.value": 0.1,
    }
    market = spec.load(overrides).market
    assert market.factors[1].drift.names == {"x"}
    assert in_each_regime(market.interest)[2] == 0
    assert (market.regimes[0].switches[2].intensity.tree.value, market.correlations[0].value.tree.value) == (4, 0.1)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("factors.vv.start", "v"),
        ("factors.economy.regimes.hgh.rate", "high"),
        ("factors.economy.regimes.high.lapes", "lapse"),
        ("factors.x.drif", "drift"),
    ],
)
def test_a_misspelt_override_makes_nothing_new(spec, name, meant):
    assert f"did you mean `{meant}`?" in spec.fault({name: 1})


def test_a_rate_stays_fitted_when_its_curve_is_overridden(spec):
    for name, rate in ("a", 0.02), ("b", 0.04):
        spec.path.with_name(f"{name}.csv").write_text(f"maturity,rate\n1,{rate}\n30,{rate}\n")
    spec.edit("{annual: rate}", "{force: x / 100, curve: {file: a.csv}}")
    market = spec.load({"market.interest.curve.file": "b.csv"}).market
    assert market.interest.names == {"x"}
    assert market.fitted_to.log_discount(np.array([1.0])) == pytest.approx(-np.log(1.04))
    assert "only a rate that uses a factor" in spec.fault({"market.interest.force": 0.03})


@pytest.mark.parametrize(
    ("old", "new", "start", "remedy"),
    [
        ("start: 1, ", "", "22: factors.x", "`start` is missing"),
        ("start: 1", "start: v", "22: factors.x.start", "the factor `v`"),
        ("start: 1", "start: 1 / 0", "22: factors.x.start", "divides by zero"),
        ("volatility: 0.1", "vol: 0.1", "22: factors.x.vol", "did you mean `volatility`?"),
        ("volatility: 0.1", "volatility: -0.1", "22: factors.x.volatility", "cannot be negative"),
        ("volatility: 0.1", "volatility: sqrt(x - 2)", "22: factors.x.volatility", "at the start x = 1, sqrt(-1)"),
        ("{start: 1, volatility: 0.1}", "1", "22: factors.x", "give a diffusion"),
        ("  x: {", "  premium: {start: 1}\n  x: {", "22: factors.premium", "already a parameter"),
        ("  x: {", "  S: {start: 1}\n  x: {", "22: factors.S", "already an asset"),
        ("  x: {", "  t: {start: 1}\n  x: {", "22: factors.t", "already has a meaning"),
        ("  x: {", "  rate: {start: 1}\n  x: {", "27: factors.economy.regimes.low.rate", "already a factor"),
        ("premium: 10", "premium: 10 * x", "2: parameters.premium", "move it to `definitions`"),
        ("monthly", "monthly, stop: lapse", "11: payments.premium.stop", "the factor `economy`"),
        ("frequency: annual", "frequency: continuous", "23: factors.base.reset.frequency", "needs dates"),
        ("frequency: annual", "frequency: 0", "23: factors.base.reset.frequency", "a positive frequency"),
        ("frequency: annual", "frequency: yearly", "23: factors.base.reset.frequency", "did you mean `annual`?"),
        ("frequency: annual, ", "", "23: factors.base.reset", "`frequency` is missing"),
        ("0.75", "0.7", "24: factors.economy", "add up to 0.95"),
        ("0.75", "-0.75", "27: factors.economy.regimes.middle.probability", "from 0 to 1"),
        ("probability: 0.75", "probabilty: 0.75", "27: factors.economy.regimes.middle.probabilty", "`probability`?"),
        ("rate: 7%, ", "", "28: factors.economy.regimes.high", "it lacks `rate`"),
        ("rate: 7%", "rtae: 7%", "28: factors.economy.regimes.high.rtae", "did you mean `rate`?"),
        ("rate: 1%", "rtae: 1%", "26: factors.economy.regimes.low.rtae", "did you mean `rate`?"),
        ("{rate: 7%, lapse: 0.3}", "7%", "28: factors.economy.regimes.high", "its probability and values"),
        ("rate: 7%", "rate: 2 * rate", "26: factors.economy.regimes.low.rate", "circular"),
        ("rate: 7%", "rate: -1", "14: market.interest.annual", "in the regime `high`"),
        ("lapse: 0.3", "lapse: -0.3", "9: transitions.1.intensity", "in the regime `high`, it is -0.3"),
        ("    regimes:", "    regime:", "25: factors.economy.regime", "did you mean `regimes`?"),
        ("to: low", "to: lwo", "31: factors.economy.switches.1.to", "did you mean `low`?"),
        ("to: low", "to: middle", "31: factors.economy.switches.1.to", "to itself"),
        ("middle, to: low", "low, to: middle", "31: factors.economy.switches.1", "given twice"),
        ("intensity: 0.2", "intensity: -0.2", "31: factors.economy.switches.1.intensity", "cannot be negative"),
        ("amount: base", "amount: economy", "12: payments.death.amount", 'economy == "low"'),
        ("amount: base", "amount: economy == 'hgh'", "12: payments.death.amount", "did you mean `high`?"),
        ("[S, x]", "[v, S]", "34: correlations.1", "already have a correlation"),
        ("[S, x]", "[x, x]", "34: correlations.1", "two different names"),
        ("[S, x]", "[S, X]", "34: correlations.1.between.1", "did you mean `x`?"),
        ("[S, x]", "[S, economy]", "34: correlations.1.between.1", "no Brownian motion"),
        ("[S, x]", "[S, x, v]", "34: correlations.1", "two assets or factors"),
        ("0.6}", "60}", "34: correlations.1.value", "from -1 to 1"),
        ("0.6}", "t / 99}", "34: correlations.1.value", "cannot change with time"),
        ("0.6}", "0.8}", "34: correlations.1.value", "`S`, `v` and `x` cannot hold together"),
        ("maturity: 30", "maturity: 0", "18: market.instruments.bond.maturity", "after the valuation"),
        (", intensity: mu * x", "", "19: market.instruments.index", "`intensity` is missing"),
    ],
)
def test_one_fault_gives_one_message(spec, old, new, start, remedy):
    message = spec.edit(old, new).fault()
    assert message.startswith(f"spec.yaml:{start}: ")
    assert remedy in message


def test_faults_of_several_factors_come_together(spec):
    spec.edit("start: 1", "strat: 1").edit("0.75", "0.5").edit("-0.7", "-7").edit("0.6}", "6}")
    assert [int(message.split(":")[1]) for message in spec.faults()] == [22, 24, 33, 34]


def test_only_the_drivers_that_contradict_each_other_are_named(spec):
    spec.edit("  x: {", "  y: {start: 0, volatility: 1}\n  x: {").edit("0.6}", "0.8}")
    message = spec.add("  - {between: [y, S], value: 0.1}").fault()
    assert ("`y`" in message, "left out" in message) == (False, True)


def test_perfect_correlations_are_sound(spec):
    spec.edit("-0.7", "-1").edit("0.6}", "1}").add("  - {between: [v, x], value: -1}")
    assert len(spec.load().market.correlations) == 3


@pytest.mark.parametrize(("old", "new", "values"), [("0.6}", "p}", [0.9, 0.5, -0.9]), ("0.75", "p", [0, 0.75, 1])])
def test_each_row_of_a_policy_file_is_checked(spec, old, new, values):
    contract = spec.edit(old, new).edit("sex: F", f"sex: F, p: {values[1]}").load()
    with pytest.raises(PolicyError) as caught:
        contract.policies({"p": np.array(values, dtype=float)}, np.array([10, 11, 12]))
    assert (caught.value.rows.tolist(), caught.value.inputs) == ([10, 12], {"p"})


def test_too_many_joint_regimes_are_refused(spec):
    coins = "".join(f"  c{n}: {{regimes: {{a: {{probability: 1}}, b: {{}}}}}}\n" for n in range(9))
    assert "512 combinations" in spec.edit("  x: {", f"{coins}  x: {{").fault()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("  x: {", "  y: {start: 1, drift: -y}\n  x: {", "factors.y: no expression uses it"),
        ("intensity: lapse", "intensity: 1", "lapse: no expression uses it"),
        ("rate: 7%", "rate: 7", "in the regime `high`, it is 208% a year"),
        ("start: 0.04", "start: 4", "at the start v = 4"),
        ("start: S", "start: S, price_of_risk: 1", "no `volatility`"),
        ("[S, x]", "[S, base]", "`base` has no `volatility`"),
    ],
)
def test_what_is_probably_wrong_gets_a_warning(spec, old, new, words):
    (warning,) = spec.edit(old, new).load().warnings
    assert words in warning
