"""`--set` and `--sweep`: the runs that a command makes."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from thiele.cli.journal import Journal
from thiele.cli.options.values import assignment, exact, items
from thiele.cli.output.blocks import Block, Cell, led_by, names_of
from thiele.contracts.errors import InputError

MOST_RUNS = 10_000


@dataclass(frozen=True)
class Case:
    """One run. `swept` holds those of its overrides that label its rows."""

    overrides: Mapping[str, str]
    swept: Mapping[str, Cell]

    def __str__(self) -> str:
        return ", ".join(f"{name}={self.overrides[name]}" for name in self.swept)

    def labelled(self, block: Block) -> Block:
        """A parameter named like a column of the result, such as `amount`, goes by its full path."""
        for name, cell in reversed(list(self.swept.items())):
            block = led_by(f"parameters.{name}" if name in names_of(block) else name, cell, block)
        return block


def overrides_of(settings: Sequence[str] | None, journal: Journal) -> dict[str, str]:
    overrides: dict[str, str] = {}
    for setting in settings or ():
        name, value = assignment("--set", setting, "policy.age=45")
        if overrides.pop(name, value) != value:
            journal.warn(f"--set: {name} is set more than once; the last value is used")
        overrides[name] = value
    return overrides


def cases_of(overrides: Mapping[str, str], sweeps: Sequence[str] | None) -> list[Case]:
    """Every combination of the swept values; the last sweep varies fastest."""
    axes: dict[str, list[tuple[str, Cell]]] = {}
    for sweep in sweeps or ():
        name, listed = assignment("--sweep", sweep, "policy.age=30,40,50")
        if _short(name) in map(_short, (*axes, *overrides)):
            raise InputError(f"--sweep: {name} is already set or swept; give it once")
        texts = items("--sweep", [listed])
        axes[name] = list(zip(texts, _cells(texts), strict=True))
    if (runs := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(f"--sweep: that makes {runs:,} runs; make at most {MOST_RUNS:,}, or use --policies")
    picks = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    return [
        Case(
            {**overrides, **{name: text for name, (text, _) in pick.items()}},
            {name: cell for name, (_, cell) in pick.items()},
        )
        for pick in picks
    ]


def sweeps_parameter(sweeps: Sequence[str] | None, parameter: str) -> bool:
    return any(_short(sweep.partition("=")[0].strip()) == _short(parameter) for sweep in sweeps or ())


def _short(name: str) -> str:
    return name.removeprefix("parameters.")


def _cells(texts: Sequence[str]) -> Sequence[Cell]:
    """A column has one type: whole numbers, numbers, or else the text as it was typed."""
    numbers = [number for number in map(exact, texts) if number is not None]
    if len(numbers) < len(texts):
        return texts
    whole = all(number.denominator == 1 and abs(number) < 2**31 for number in numbers)
    return [int(number) if whole else float(number) for number in numbers]
