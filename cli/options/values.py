"""Reads the values of options: numbers, lists, ranges and assignments."""

import datetime
import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import typer

from thiele.contracts.errors import InputError
from thiele.contracts.policies import LONGEST_TERM
from thiele.specs.problems import suggestion

MOST_VALUES = 100_000
_DECIMAL = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?"
_PERIODS = {"annual": "1", "half-yearly": "1/2", "quarterly": "1/4", "monthly": "1/12", "weekly": "1/52"}


def exact(text: str) -> Fraction | None:
    """A number such as `2.5e-3`, `5%` or `1/12`, kept exact so that the range 0:1:0.1 holds 0.3 and ends on 1."""
    text = text.strip()
    numerator, slash, denominator = (text[:-1] + "/100" if text.endswith("%") else text).partition("/")
    parts = (numerator, denominator if slash else "1")
    if len(text) > 400 or not all(re.fullmatch(_DECIMAL, part) for part in parts) or not Fraction(parts[1]):
        return None
    number = Fraction(parts[0]) / Fraction(parts[1])
    return number if abs(number) < 10**300 else None


def _checked(option: str, text: str, holds: Callable[[float], bool], remedy: str) -> float:
    number = exact(text)
    if number is None or not holds(float(number)):
        raise InputError(f"{option}: it is `{text}`; give {remedy}")
    return float(number)


def number_option(option: str, holds: Callable[[float], bool], remedy: str, *, help: str, whole: bool = False) -> Any:
    """An option that holds a finite number, which must keep a rule."""

    def parse(text: str) -> float:
        if not whole:
            return _checked(option, str(text), holds, remedy)
        return int(_checked(option, str(text), lambda number: number.is_integer() and holds(number), remedy))

    return typer.Option(option, parser=parse, metavar="N" if whole else "X", help=help)


def choice_option(option: str, choices: Sequence[str], *, help: str) -> Any:
    def parse(text: str) -> str:
        if text not in choices:
            raise InputError(f"{option}: `{text}` is not known; {suggestion(text, choices)}")
        return text

    return typer.Option(option, parser=parse, metavar="NAME", help=f"{help}: {', '.join(choices)}.")


def period(text: str) -> float:
    remedy = f"a number of years from 1/10000 to {LONGEST_TERM:g}, or one of: {', '.join(_PERIODS)}"
    return _checked("--step", _PERIODS.get(text, str(text)), lambda years: 1e-4 <= years <= LONGEST_TERM, remedy)


def iso_date(text: str) -> str:
    """`today` is settled once, so that the record holds the day itself."""
    try:
        return str(datetime.date.today() if text.lower() == "today" else datetime.date.fromisoformat(text))
    except ValueError:
        raise InputError(f"--date: `{text}` is not a date; write it as 2025-12-31, or `today`") from None


def times(texts: Sequence[str] | None) -> tuple[float, ...] | None:
    """The times of `--at`, in order and each once."""
    if not texts:
        return None
    remedy = f"years from the valuation, from 0 to {LONGEST_TERM:g}: a list such as 0,5,10 or a range such as 0:20:1"
    found = {_checked("--at", item, lambda years: 0 <= years <= LONGEST_TERM, remedy) for item in items("--at", texts)}
    return tuple(sorted(found))


def items(option: str, texts: Sequence[str]) -> list[str]:
    """The items of lists with commas, in which each range START:STOP:STEP is spelt out."""
    found: list[str] = []
    for text in texts:
        for item in _split(text):
            if not item:
                raise InputError(f"{option}: `{text}` has an empty item; write a list as A,B,C")
            found += _range(option, item, MOST_VALUES - len(found)) or [item]
    return found


def _split(text: str) -> list[str]:
    """Commas within brackets or quotes, as in `max(S, 1)`, do not split."""
    pieces, depth = [""], 0
    for token in re.findall(r"""(?s)"[^"]*"|'[^']*'|.""", text):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth <= 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]


def _range(option: str, text: str, room: int) -> list[str] | None:
    parts = text.split(":")
    numbers = [number for number in map(exact, parts) if number is not None]
    if len(parts) not in (2, 3) or len(numbers) < len(parts):
        return None
    start, stop, step = [*numbers, Fraction(1)][:3]
    if not step or (stop - start) / step < 0:
        raise InputError(f"{option}: the range {text} never reaches its end; write START:STOP:STEP, as in 0:20:1")
    count = math.floor((stop - start) / step) + 1
    if count > room:
        raise InputError(f"{option}: {text} makes more than {MOST_VALUES:,} values; take a longer step")
    values = (start + position * step for position in range(count))
    return [str(value) if value.denominator == 1 else repr(float(value)) for value in values]


def assignment(option: str, text: str, example: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise InputError(f"{option}: `{text}` needs a name and a value, with no space around `=`, as in {example}")
    return name, value
