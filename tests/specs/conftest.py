import pytest

from thiele.contracts import InputError
from thiele.specs import load

BASE = """\
version: 1
parameters: {premium: 10, sex: F}
policy: {age: 40, term: 20}
states: [alive, dead]
definitions:
  mu: 0.001 * where(sex == "M", 2, 1) * 1.1 ^ (age - 40)
transitions:
  - {from: alive, to: dead, intensity: mu}
payments:
  - {name: premium, type: annuity, state: alive, amount: -premium, frequency: monthly}
  - {name: death, type: transition, to: dead, amount: 1000}
market:
  interest: {annual: 3%}
"""


class Draft:
    """A small sound spec in the working folder, to be changed by replacing pieces of its text."""

    def __init__(self, folder):
        self.path, self.text = folder / "spec.yaml", BASE

    def edit(self, old, new):
        assert old in self.text
        self.text = self.text.replace(old, new, 1)
        return self

    def add(self, lines):
        self.text += lines + "\n"
        return self

    def saved(self):
        self.path.write_text(self.text, encoding="utf-8")
        return self.path.name

    def load(self, overrides=None, **options):
        return load(self.saved(), overrides=overrides, **options)

    def faults(self, overrides=None, **options):
        with pytest.raises(InputError) as caught:
            self.load(overrides, **options)
        return caught.value.problems

    def fault(self, overrides=None, **options):
        (only,) = self.faults(overrides, **options)
        return only


@pytest.fixture
def draft(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Draft(tmp_path)
