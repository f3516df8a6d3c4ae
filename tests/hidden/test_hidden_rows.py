"""A policy file with a hidden factor gives what its rows give one by one."""

import csv
import io

import pytest

from thiele.cli.app import run

SPEC = """\
parameters: {fund: 1, premium: 0.1}
policy: {term: 2}
states: [alive, dead]
factors: {x: {start: 0, start_std: 0.4, drift: -0.3 * x, volatility: 0.2, observed: false}}
correlations: [{between: [S, x], value: 0.5}]
transitions: [{from: alive, to: dead, intensity: 0.3 + 0.05 * x}]
payments:
  - {name: survival, type: maturity, state: alive, amount: 1}
  - {name: premium, type: annuity, state: alive, amount: -premium}
market: {interest: {force: 0.02}, assets: {S: {spot: fund, volatility: 0.2, drift: 0.05}}}
"""
ROWS = ("--set=policy.count=3", "--set=policy.term=1 --set=fund=2")


@pytest.fixture
def figures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec.yaml").write_text(SPEC)
    (tmp_path / "book.csv").write_text("term,count,fund\n2,3,1\n1,1,2\n")

    def of(command, options, column):
        assert run([command, "spec.yaml", "--format=csv", *options.split()]) == 0
        return [float(row[column]) for row in csv.DictReader(io.StringIO(capsys.readouterr().out))]

    return of


def test_reserves_and_their_premium(figures):
    first, second = (figures("reserve", f"{row} --by-payment", "reserve")[:2] for row in ROWS)
    assert figures("reserve", "--policies=book.csv --by-payment", "per_policy") == pytest.approx(first + second)
    fair = -0.1 * (3 * first[0] + second[0]) / (3 * first[1] + second[1])
    assert figures("premium", "--policies=book.csv --solve=premium", "value") == pytest.approx([fair])


def test_the_hedge_is_in_units_of_the_specs_spot(figures):
    money = sum(figures("hedge", row, "value")[0] for row in ROWS)
    assert money != 0
    assert figures("hedge", "--policies=book.csv --wealth=5", "units") == pytest.approx([money, 5 - money])


def test_cash_flows_of_different_lengths_add_up(figures):
    longer, shorter = (figures("cashflows", row, "amount") for row in ROWS)
    wanted = [longer[0] + shorter[0], longer[1] + shorter[1], *longer[2:]]
    assert figures("cashflows", "--policies=book.csv", "amount") == pytest.approx(wanted)
