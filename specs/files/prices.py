"""A history of one asset's prices."""

import math
from pathlib import Path

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.errors import Origin
from thiele.specs.dates import years_between
from thiele.specs.files.cells.dates import is_date
from thiele.specs.files.cells.decoding import read_bytes
from thiele.specs.files.cells.grid import Row, listing, quoted, read_grid
from thiele.specs.files.cells.numbers import decimal_mark, is_number, parse_number
from thiele.specs.files.columns import Column, plain
from thiele.specs.files.days import DATE, date_reader
from thiele.specs.files.frames import Frame
from thiele.specs.files.layout import frame_of
from thiele.specs.files.sources import FileLog

_TIME = r"t|time|years?|time (in )?years?"
# In order of preference: an adjusted close has the dividends in it.
_PRICES = (
    r"adj(usted)? ?close.*",
    r"close( last| price)?|closing price|schluss(kurs)?",
    r"price|last|px last|nav|kurs",
)
_NOT_PRICES = r"volume|vol|open|high|low|.*(change|returns?|dividends?|splits?).*"


def _is_datum(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _price_column(frame: Frame, clock: Column, asset: str) -> Column:
    numeric = [each for each in frame.numeric if each != clock and not each.is_named(f"{DATE}|{_TIME}")]
    numeric = [each for each in numeric if each.names or each.number > clock.number]
    exact = [each for each in numeric if asset in each.names]
    found = exact or [each for each in numeric if plain(asset) in map(plain, (*each.names, *each.groups))] or numeric
    preferred = ([each for each in found if each.is_named(vocabulary)] for vocabulary in _PRICES)
    found = next(filter(None, preferred), exact or [each for each in found if not each.is_named(_NOT_PRICES)])
    if len(found) != 1:
        held = listing([each.shown for each in found or numeric]) or "no numbers"
        raise frame.grid.error(
            (frame.headers or frame.rows)[-1 if frame.headers else 0],
            f"it is not clear which column holds the prices, among {held}; head that one `{asset}`",
        )
    return found[0]


def _observations(frame: Frame, asset: str) -> tuple[Column, list[tuple[float, str, Row]]]:
    """The column of prices, and each row's time (a count of days, for dates) and label."""
    filled = frame.holding(_is_datum)
    dated = [each for each in frame.holding(is_date) if each.is_named(DATE) or each not in frame.numeric]
    timed = [each for each in filled if each.is_named(_TIME)]
    clocks = [each for each in dated if each.is_named(DATE)] or dated or timed
    clocks = clocks or [each for each in filled if each.is_named(DATE)]
    if not clocks:
        raise frame.grid.error(frame.rows[0], "no column holds dates; head one `date`, or `time` if it holds years")
    clock, column = clocks[0], _price_column(frame, clocks[0], asset)
    if clock in timed and clock not in dated:
        mark = decimal_mark(row[clock.number] for row in frame.rows[:500]) or frame.mark or "."
        times = frame.labelled(clock, [column], lambda cell: parse_number(cell, mark), "a time in years")
        return column, [(time, f"{time:g}", row) for time, row in times]
    days = frame.labelled(clock, [column], date_reader(frame, clock), "a date; write it as in 2024-12-31")
    return column, [(day.toordinal(), day.isoformat(), row) for day, row in days]


def read_prices(path: Path, asset: str, log: FileLog) -> tuple[Floats, Floats, list[str]]:
    """Years from the first observation, prices and dates (or times) as text, oldest first. Blank prices are skipped."""
    file = str(path)
    grid = read_grid(read_bytes(path, None, log), file, None, Origin(file), "keep only one of")
    frame = frame_of(
        grid, Origin(file), log, _is_datum, f"a column `date` (or `time`, in years) and a column `{asset}`"
    )
    for each in frame.holding(lambda cell: cell == asset):
        if each.is_named("symbol|ticker|asset|name"):
            frame = frame.where({each.names[-1]: asset})
    column, observations = _observations(frame, asset)
    observations.sort(key=lambda observation: observation[0])
    numbers = frame.numbers(column, [row for *_, row in observations])
    kept: list[tuple[float, str, Row, float]] = []
    for (time, label, row), price in zip(observations, numbers, strict=True):
        if price <= 0:
            raise grid.error(row, f"{column.shown}: {quoted(row[column.number])} is no price; give one above 0")
        if kept and kept[-1][0] == time and not math.isnan(price) and price != kept[-1][3]:
            raise grid.error(row, f"{label} has another price on line {kept[-1][2].line}; keep one")
        if not math.isnan(price) and not (kept and kept[-1][0] == time):
            kept.append((time, label, row, price))
    if len(kept) < 2:
        raise grid.error(frame.rows[0], f"{column.shown} holds fewer than two prices; give a longer history")
    times, labels, rows, values = (list(each) for each in zip(*kept, strict=True))
    years = years_between(labels[0], labels) if isinstance(times[0], int) else np.array(times) - times[0]
    if years[-1] > 500:
        raise grid.error(rows[-1], f"the history spans {years[-1]:g} years; give times in years, or dates")
    prices = np.array(values)
    _warn_of_breaks(frame, years, prices, rows)
    if blank := [row for (*_, row), price in zip(observations, numbers, strict=True) if math.isnan(price)]:
        frame.warn(blank[0], f"rows without a price are skipped: {len(blank):,}, of which this is the earliest")
    log.notes.append(f"{file}: {grid.form}; {column.shown}; {len(kept):,} prices, {labels[0]} to {labels[-1]}")
    return years, prices, labels


def _warn_of_breaks(frame: Frame, years: Floats, prices: Floats, rows: list[Row]) -> None:
    steps, moves = np.diff(years), np.abs(np.diff(np.log(prices)))
    if steps.max() > max(5 * np.median(steps), 15 / 365):
        frame.warn(
            rows[steps.argmax() + 1], f"there is no price in the {365.25 * steps.max():.0f} days before this one"
        )
    if (excess := moves - 0.6 - np.sqrt(steps)).max() > 0:
        at = int(excess.argmax())
        frame.warn(
            rows[at + 1], f"the price goes from {prices[at]:g} to {prices[at + 1]:g}; check for a split or a slip"
        )
