import csv
import io
import shlex
from dataclasses import dataclass

import pytest

from thiele.cli.app import run

# Constant forces, so that every figure has a closed form.
TERM_INSURANCE = """\
version: 1
parameters: {amount: 1000, premium: 0, mortality: 0.02}
policy: {age: 40, term: 10}
states: [alive, dead]
transitions:
  - {from: alive, to: dead, intensity: mortality}
payments:
  - {name: premium, type: annuity, state: alive, amount: -premium}
  - {name: death, type: transition, to: dead, amount: amount}
market:
  interest: {force: 0.03}
"""
GUARANTEE = """\
version: 1
policy: {term: 2}
states: [alive, dead]
transitions:
  - {from: alive, to: dead, intensity: 0.02}
payments:
  - {name: survival, type: maturity, state: alive, amount: "max(S, 100)"}
market:
  interest: {force: 0.03}
  assets:
    S: {spot: 100, drift: 0.05, volatility: 0.2}
"""


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))

    def figures(self, column):
        return [float(row[column]) for row in self.rows]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with term.yaml and guarantee.yaml in it."""
    (tmp_path / "term.yaml").write_text(TERM_INSURANCE)
    (tmp_path / "guarantee.yaml").write_text(GUARANTEE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def thiele(folder, capsys):
    """Runs a command line in this process."""

    def outcome_of(line):
        code = run(shlex.split(line) if isinstance(line, str) else line)
        return Outcome(code, *capsys.readouterr())

    return outcome_of
