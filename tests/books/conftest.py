import csv
import io
import shlex
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest

from thiele.cli.app import run

# The forces are constant, so every reserve has a closed form.
SPEC = """\
version: 1
parameters: {cover: 1000, premium: 0, sex: F, rate: 0.02}
policy: {age: 40, term: 10}
states: [alive, dead]
transitions:
  - {from: alive, to: dead, intensity: 'where(sex == "M", 2, 1) * rate'}
payments:
  - {name: premium, type: annuity, state: alive, amount: -premium}
  - {name: death, type: transition, to: dead, amount: cover}
market:
  interest: {force: 0.03}
"""


@dataclass
class Run:
    code: int
    out: str
    err: str

    def column(self, name, kind=float):
        assert self.code == 0, self.err
        return [kind(row[name]) for row in csv.DictReader(io.StringIO(self.out))]


@pytest.fixture
def reserve_of():
    def exact(cover=1000, premium=0, rate=0.02, years=10):
        return (rate * np.asarray(cover) - premium) * -np.expm1(-(rate + 0.03) * np.asarray(years)) / (rate + 0.03)

    return exact


@pytest.fixture
def book(tmp_path, monkeypatch, capsys):
    """Runs a command on book.csv, which is first written from text, bytes or a frame unless that is None."""
    monkeypatch.chdir(tmp_path)

    def run_on(policies, options="", *, command="reserve", spec=SPEC, more="", file="book.csv"):
        (tmp_path / "spec.yaml").write_text(spec + more)
        if isinstance(policies, pl.DataFrame):
            policies = policies.write_csv()
        if policies is not None:
            (tmp_path / file).write_bytes(policies.encode() if isinstance(policies, str) else policies)
        shown = [] if "--output" in options else ["--format", "csv"]
        return Run(run([command, "spec.yaml", "--policies", file, *shown, *shlex.split(options)]), *capsys.readouterr())

    return run_on


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("thiele.specs.books.reading.BLOCK_ROWS", 700)
    monkeypatch.setattr("thiele.specs.books.text.CHUNK_BYTES", 5000)
