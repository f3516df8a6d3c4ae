import hashlib
import json
from dataclasses import replace
from math import exp, log, sqrt
from statistics import NormalDist

import polars as pl
import pytest
from pytest import approx

from thiele import solvers, specs
from thiele.cli.app import COMMANDS
from thiele.cli.version import VERSION


def term_reserve(years=10, amount=1000, mortality=0.02):
    return amount * mortality * (1 - exp(-(mortality + 0.03) * years)) / (mortality + 0.03)


def test_reserve_at_lists_and_ranges(thiele):
    rows = thiele("reserve term.yaml --at 0:4:2,9.5 --at 2 --format csv").rows
    alive = {float(row["time"]): float(row["reserve"]) for row in rows if row["state"] == "alive"}
    assert list(rows[0]) == ["time", "state", "reserve", "error"]
    assert alive == approx({time: term_reserve(10 - time) for time in (0, 2, 4, 9.5)}, rel=1e-8)


def test_the_command_prints_exactly_what_the_library_gives(thiele):
    result = solvers.reserve(specs.load("term.yaml", overrides={"premium": 3}), at=(0, 5), by_payment=True)
    line = "reserve term.yaml --set premium=3 --at 0,5 --by-payment"
    assert json.loads(thiele(f"{line} --format json").out)["rows"] == result.rows
    assert thiele(f"{line} --format csv").figures("reserve") == list(result.columns["reserve"])
    assert thiele(f"{line} --output out.parquet").out == ""
    assert pl.read_parquet("out.parquet").to_dicts() == result.rows


def test_premium_and_its_target(thiele):
    line = "premium term.yaml --solve premium --format csv"
    assert thiele(line).figures("value") == approx([20])
    assert thiele(f"{line} --target {-term_reserve()}").figures("value") == approx([40])


def test_probabilities(thiele):
    found = thiele("probabilities term.yaml --at 5 --format csv").figures("probability")
    assert found == approx([exp(-0.1), 1 - exp(-0.1)])


@pytest.mark.parametrize(("step", "periods"), [("5", 2), ("1/3", 30), ("quarterly", 40)])
def test_cashflows(thiele, step, periods):
    values = thiele(f"cashflows term.yaml --step {step} --format csv").figures("present_value")
    assert len(values) == 2 * periods
    assert sum(values) == approx(term_reserve())


def test_hedge_and_its_wealth(thiele):
    outcome = thiele("hedge guarantee.yaml --wealth 500 --criterion delta --format csv")
    assert outcome.figures("units")[0] == approx(exp(-0.04) * NormalDist().cdf(0.1 / (0.2 * sqrt(2))))
    assert sum(outcome.figures("value")) == approx(500)


def test_risk(thiele):
    second_moment = 1000**2 * 0.02 * (1 - exp(-0.8)) / 0.08
    outcome = thiele("risk term.yaml --set policy.count=7 --format csv")
    assert outcome.rows[0]["source"] == "unhedged"
    assert outcome.figures("variance")[0] == approx(7 * (second_moment - term_reserve() ** 2))


def test_a_backtest_is_seeded(thiele):
    line = "backtest guarantee.yaml --paths 200 --rebalance quarterly --strategy unhedged,local --format csv"
    first, again, other = (thiele(f"{line} --seed {seed}") for seed in (1, 1, 2))
    assert [row["strategy"] for row in first.rows] == ["unhedged", "local"]
    assert first.out == again.out != other.out
    free, costly = first.figures("mean"), thiele(f"{line} --seed 1 --cost 1%").figures("mean")
    assert costly[0] == free[0]
    assert costly[1] > free[1]


def test_a_history_is_recorded_and_never_overwritten(thiele, folder):
    prices = (f"{2000 + month // 12}-{month % 12 + 1:02}-15,{100 + 10 * log(1 + month % 7)}\n" for month in range(60))
    (folder / "prices.csv").write_text("date,S\n" + "".join(prices))
    line = "backtest guarantee.yaml --history prices.csv --strategy local"
    assert list(json.loads(thiele(f"{line} --format json").out)["files"]) == ["guarantee.yaml", "prices.csv"]
    assert "also an input" in thiele(f"{line} --output prices.csv").err


def test_sweeps_combine_and_lead(thiele):
    rows = thiele("reserve term.yaml --sweep policy.term=5:10:5 --sweep mortality=1%,0.03 --format csv").rows
    assert list(rows[0])[:3] == ["policy.term", "mortality", "time"]
    assert [(row["policy.term"], row["mortality"], float(row["reserve"])) for row in rows[::2]] == [
        (str(term), str(mortality), approx(term_reserve(term, mortality=mortality)))
        for term in (5, 10)
        for mortality in (0.01, 0.03)
    ]


def test_a_sweep_over_expressions_keeps_their_text(thiele):
    rows = thiele("reserve term.yaml --sweep 'amount=max(1, 2),5' --format csv").rows[::2]
    assert {row["amount"]: float(row["reserve"]) for row in rows} == approx(
        {"max(1, 2)": term_reserve(amount=2), "5": term_reserve(amount=5)}
    )


def test_a_swept_name_does_not_hide_a_column(thiele):
    row = thiele("cashflows term.yaml --step 10 --sweep amount=7 --format csv").rows[1]
    assert (row["parameters.amount"], float(row["amount"])) == ("7", approx(7 * (1 - exp(-0.2))))


def test_a_sweep_fills_a_column_that_some_runs_lack(thiele):
    outcome = thiele("reserve term.yaml --at 1 --sweep policy.elapsed=0,3 --format csv")
    assert outcome.figures("policy_time") == [1, 1, 4, 4]


def test_a_failed_sweep_names_its_case_and_prints_nothing(thiele):
    outcome = thiele("reserve term.yaml --sweep mortality=0.01,-0.01")
    assert (outcome.code, outcome.out) == (2, "")
    assert "mortality=-0.01" in outcome.err


def test_the_last_setting_wins_with_a_warning(thiele):
    outcome = thiele("reserve term.yaml --set amount=1 --set amount=2 --format csv")
    assert outcome.figures("reserve")[0] == approx(term_reserve(amount=2))
    assert "warning: --set: amount is set more than once" in outcome.err


def test_the_record_is_enough_to_repeat_the_run(thiele, folder):
    first = thiele("reserve term.yaml --set amount=5 --at 0:2 --by-payment --tolerance 1e-6 --date today --format json")
    record = json.loads(first.out)
    assert (record["version"], record["method"]) == (VERSION, "ode")
    assert record["files"] == {"term.yaml": hashlib.sha256((folder / "term.yaml").read_bytes()).hexdigest()}
    assert record["options"]["date"] == record["valuation_date"] != "today"
    words = [record["command"], record["options"].pop("spec"), "--output", "again.json"]
    for name, value in record["options"].items():
        for each in filter(None, value if isinstance(value, list) else [value]):
            words += [f"--{name.replace('_', '-')}", *([] if each is True else [str(each)])]
    assert thiele(words).code == 0
    assert (folder / "again.json").read_text() == first.out


def test_verify_adds_the_simulated_figures(thiele):
    outcome = thiele("reserve term.yaml --verify --paths 4000 --format csv")
    assert outcome.figures("simulated")[0] == approx(term_reserve(), abs=5 * outcome.figures("simulated_error")[0])


def test_a_disagreement_exits_with_1_and_replaces_no_file(thiele, folder, monkeypatch):
    wrong = replace(solvers.reserve(specs.load("term.yaml")), disagreements=("alive: 1 against 2",))
    monkeypatch.setattr(solvers, "reserve", lambda *arguments, **options: wrong)
    shown = thiele("reserve term.yaml --verify")
    assert (shown.code, shown.err) == (1, "--verify: alive: 1 against 2\n")
    assert "alive" in shown.out
    (folder / "out.csv").write_text("earlier")
    assert thiele("reserve term.yaml --verify --output out.csv").code == 1
    assert (folder / "out.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("options", "said"),
    [("", "warning: careful\nby the way\n"), ("--quiet", "warning: careful\n"), ("-o a.csv", "warning: careful\n")],
)
def test_notes_are_for_people_and_warnings_for_all(thiele, monkeypatch, options, said):
    result = solvers.Result({"x": [1]}, "ode", warnings=("careful",), notes=("by the way",))
    monkeypatch.setattr(solvers, "reserve", lambda *arguments, **options: result)
    assert thiele(f"reserve term.yaml --sweep amount=1,2 {options}").err == said


def test_a_model_without_an_answer_exits_with_3(thiele):
    outcome = thiele("premium term.yaml --solve premium --set payments.premium.amount=0")
    assert (outcome.code, outcome.out) == (3, "")


def test_check_names_each_method(thiele):
    assert thiele("check term.yaml guarantee.yaml --format csv").rows == [
        {"spec": "term.yaml", "method": "ode"},
        {"spec": "guarantee.yaml", "method": "closed-form"},
    ]


def test_check_reports_every_bad_spec(thiele, folder):
    (folder / "bad.yaml").write_text((folder / "term.yaml").read_text().replace("annuity", "anuity"))
    outcome = thiele("check bad.yaml term.yaml missing.yaml")
    assert outcome.code == 2
    assert [line.split(": ")[0] for line in outcome.err.splitlines()] == ["bad.yaml:8", "missing.yaml"]
    assert "term.yaml" in outcome.out
    assert thiele("check bad.yaml term.yaml --output out.csv").code == 2
    assert not (folder / "out.csv").exists()


def test_a_data_file_is_never_overwritten(thiele, folder):
    curve = "maturity,rate\n1,0.02\n20,0.03\n"
    (folder / "curve.csv").write_text(curve)
    for command in ("reserve", "check"):
        outcome = thiele(f"{command} term.yaml --set market.interest.curve.file=curve.csv --output ./curve.csv")
        assert (outcome.code, "also an input" in outcome.err) == (2, True)
    assert (folder / "curve.csv").read_text() == curve


def test_a_sweep_over_a_file_of_policies(thiele, folder):
    (folder / "book.csv").write_text("id,amount\n007,10\n=1+1,20\n")
    rows = thiele("reserve term.yaml --policies book.csv --sweep policy.term=5,10 --format csv").rows
    assert [(row["policy.term"], row["policy_id"], float(row["reserve"])) for row in rows] == [
        (str(term), name, approx(term_reserve(term, amount)))
        for term in (5, 10)
        for name, amount in (("007", 10), ("'=1+1", 20))
    ]


def test_the_record_of_a_book_has_its_hash_and_its_rejects(thiele, folder):
    (folder / "book.csv").write_text("id,amount\n1,10\n2,ten\n")
    record = json.loads(thiele("reserve term.yaml --policies book.csv --rejects bad.csv --total --format json").out)
    assert record["files"]["book.csv"] == hashlib.sha256((folder / "book.csv").read_bytes()).hexdigest()
    assert any("1 of 2 rows" in warning for warning in record["warnings"])
    assert record["method"] == "ode"


def test_version(thiele):
    assert thiele("--version").out == f"thiele {VERSION}\n"


@pytest.mark.parametrize("command", [command.__name__ for command in COMMANDS])
def test_help_has_an_example_and_fits_the_screen(thiele, command):
    outcome = thiele(f"{command} --help")
    assert outcome.code == 0
    assert f"\n    thiele {command} " in outcome.out
    assert max(map(len, outcome.out.splitlines())) <= 80
