"""Percentages, per-mille figures and basis points."""

import math
import re
from collections.abc import Sequence

from thiele.specs.files.cells.grid import Row, quoted
from thiele.specs.files.cells.numbers import unit_sign
from thiele.specs.files.columns import Column
from thiele.specs.files.frames import Frame
from thiele.specs.files.sources import Unit

_POWERS: dict[Unit, int] = {"decimal": 0, "percent": 2, "per-mille": 3, "basis-points": 4}
_THOUSAND = r"(?<![0-9.,])1[,. ']?000(?![,. ']?[0-9])"
_STATED: dict[Unit, str] = {
    "per-mille": rf"‰|(per|pro|pour)[- ]?mil(le)?\b|per thousand|(\b(per|je|pour|por|x)|[*/]) ?{_THOUSAND}"
    rf"|{_THOUSAND} ?[*x]? ?q",
    "basis-points": r"\bbps?\b|basis points",
    "percent": r"(?<![0-9])(?<![0-9] )(%|\b(per ?cent(age)?|pct|prozent)\b)",
}
_OTHER_BASE = re.compile(r"\b(per|je|pour|por) ?(10{1,2}[,. ']?000|1[,. ']?000[,. ']?000|million)\b", re.I)


def stated_unit(text: str) -> Unit | None:
    words = text.replace("_", " ")
    return next((unit for unit, pattern in _STATED.items() if re.search(pattern, words, re.I)), None)


def in_decimals(number: float, unit: Unit | None) -> float:
    """Moves the decimal point, so that 1.1 percent is the very same float as 0.011."""
    if not _POWERS[unit or "decimal"] or math.isnan(number):
        return number
    digits, _, power = repr(number).partition("e")
    return float(f"{digits}e{int(power or 0) - _POWERS[unit or 'decimal']}")


def read_rates(frame: Frame, column: Column, rows: Sequence[Row], unit: Unit | None) -> tuple[list[float], Unit | None]:
    """Rates as decimals, and their unit if the cells, the spec or the header say it."""
    numbers = frame.numbers(column, rows)
    signed = [unit_sign(row[column.number]) is not None for row in rows]
    stated = stated_unit(column.heading)
    bare = [row for row, sign, number in zip(rows, signed, numbers, strict=True) if not sign and abs(number) > 0]
    if any(signed) and bare and not (unit or stated):
        cell = quoted(bare[0][column.number])
        raise frame.grid.error(bare[0], f"{column.shown}: {cell} lacks the unit that other cells have; add it")
    if bare and unit and stated and unit != stated:
        frame.warn(None, f"{column.shown} says {stated}, but it is read as {unit}, as the spec asks")
    if bare and not unit:
        if stated and frame.grid.sheet and stated == "percent" and max(map(abs, filter(math.isfinite, numbers))) <= 1:
            raise frame.refuse(
                f"says percent over {column.shown}, but a workbook keeps a cell that shows 0.5% as 0.005; set "
                "`unit: decimal` if the cells show a percent sign, or else `unit: percent`"
            )
        if not stated and (titled := stated_unit(frame.title)):
            raise frame.refuse(f"speaks of {titled} figures in its title; set `unit: {titled}` or `unit: decimal`")
        if _OTHER_BASE.search(column.heading):
            raise frame.refuse(
                f"gives {column.shown} on a base of its own; convert it, as in `scale: 1e-5` for 100,000"
            )
    unit = unit or stated
    rates = [number if sign else in_decimals(number, unit) for number, sign in zip(numbers, signed, strict=True)]
    return rates, unit or ("percent" if any(signed) else None)
