"""--history and --events, and the command `filter`."""

import json
import math

import pytest
from pytest import approx

FACTOR = "factors: {x: {start: 1, start_std: 0.5, observed: false}}\n"


@pytest.fixture(autouse=True)
def observations(folder):
    (folder / "prices.csv").write_text("time,S\n0,100\n0.5,90\n1,110\n")
    (folder / "events.csv").write_text("time,name,size\n0.25,alive->dead,2\n")
    guarantee = (folder / "guarantee.yaml").read_text()
    (folder / "hidden.yaml").write_text(guarantee.replace("drift: 0.05", "drift: 0.1 * x") + FACTOR)
    (folder / "priced.yaml").write_text(guarantee.replace("S, 100)", "S, floor)") + "parameters: {floor: 100}\n")


@pytest.mark.parametrize(
    "command", ["reserve", "premium --solve floor --target 1000", "probabilities", "cashflows", "hedge", "risk"]
)
def test_each_command_values_the_contract_as_it_stands(thiele, folder, command):
    line = f"{command} priced.yaml --format csv"
    rolled = thiele(f"{line} --set policy.count=10 --history prices.csv --events events.csv")
    spec = folder / "priced.yaml"
    spec.write_text(spec.read_text().replace("term: 2", "term: 2, elapsed: 1, count: {alive: 8, dead: 2}"))
    assert rolled.rows == thiele(f"{line} --set market.assets.S.spot=110").rows


def test_the_files_are_recorded_and_never_overwritten(thiele):
    record = json.loads(thiele("hedge guarantee.yaml --history prices.csv --format json").out)
    assert (list(record["files"]), record["options"]["history"]) == (["guarantee.yaml", "prices.csv"], "prices.csv")
    assert thiele("hedge guarantee.yaml --history prices.csv --output prices.csv").code == 2


def test_check_says_how_the_history_was_read(thiele):
    outcome = thiele("check hidden.yaml --history prices.csv")
    assert (outcome.code, "S from column B (`S`); 3 observations, 0 to 1" in outcome.err) == (0, True)


@pytest.mark.parametrize("kind", ["exact", "grid"])
def test_filter_learns_a_constant_drift_by_bayes_rule(thiele, kind):
    last = thiele(f"filter hidden.yaml --history prices.csv --filter {kind} --format csv").rows[-1]
    precision = 1 / 0.5**2 + 0.1**2 / 0.2**2
    mean = (1 / 0.5**2 + 0.1 * (math.log(1.1) + 0.2**2 / 2) / 0.2**2) / precision
    assert (float(last["time"]), last["name"]) == (1, "x")
    assert (float(last["mean"]), float(last["std"])) == approx((mean, precision**-0.5), rel=1e-4)


def test_a_filter_without_a_hidden_factor_gets_a_warning(thiele):
    assert "--filter has no effect" in thiele("reserve term.yaml --filter grid").err
