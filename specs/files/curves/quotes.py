"""Finds one day's quotes, whether maturities run down the rows or across the columns."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from thiele.contracts.errors import InputError
from thiele.specs.files.cells.dates import is_date, parse_date
from thiele.specs.files.cells.grid import Grid, Row, listing, quoted
from thiele.specs.files.cells.numbers import decimal_mark, is_number
from thiele.specs.files.columns import Column, choices, plain
from thiele.specs.files.curves.maturities import MATURITY, parse_maturity, parse_tenor, periods_a_year
from thiele.specs.files.days import DATE, date_reader
from thiele.specs.files.frames import Frame, frame_of
from thiele.specs.files.sources import CurveSource, FileLog, Unit
from thiele.specs.files.units import read_rates

_EXAMPLE = "a column of maturities and one of rates, such as `maturity,rate` and then `1,0.025`"
_ECB_SERIES = {"spot": "SR_", "par": "PY_"}


class Quote(NamedTuple):
    years: float
    value: float
    row: Row


@dataclass(frozen=True)
class Quotes:
    """`heading` is what the file says above the quotes; `reading` is how they were found."""

    frame: Frame
    quotes: list[Quote]
    unit: Unit | None
    heading: str
    reading: str


def _is_datum(cell: str) -> bool:
    return is_number(cell) or parse_tenor(cell) is not None or is_date(cell)


def _header_of_maturities(grid: Grid) -> Row | None:
    """The row that holds the maturities, if they run across."""
    rows = [row for row in grid.rows[:60] if any(row.cells)]
    for row, below in zip(rows, rows[1:], strict=False):
        first, *rest = [cell for cell in row.cells[:400] if cell]
        if sum(parse_tenor(cell) is not None for cell in (first, *rest)) > 1:
            return None if any(map(parse_tenor, below.cells[:400])) else row
        numbers = [parse_maturity(cell, decimal_mark(rest) or ".") for cell in rest]
        rising = [number for number in numbers if number is not None and number <= 1000]
        if len(rest) > 1 and len(rising) == len(rest) and rising == sorted(set(rising)):
            labelled = re.fullmatch(f"{MATURITY}|{DATE}", plain(first))
            corner = next(cell for cell in below.cells if cell)
            if labelled and parse_maturity(corner) is None:
                return row
    return None


def _wanted_day(frame: Frame, source: CurveSource, days: Sequence[datetime.date]) -> datetime.date:
    known = sorted(set(days))
    span = f"from {known[0]} to {known[-1]}"
    if source.date is None:
        if len(known) > 1:
            raise frame.refuse(f"holds curves for {len(known)} days, {span}; choose with `date: {known[-1]}`")
        return known[0]
    text = str(source.date)
    day = parse_date(text)
    if day is None or day != (parse_date(text, day_first=False) or day):
        raise InputError(source.origin.says(f"{quoted(text)} is no clear date; write `date` as in {known[-1]}"))
    if day not in known:
        nearest = sorted(sorted(known, key=lambda each: abs(each - day))[:2])
        raise frame.refuse(
            f"has no curve for {day}; set `date` to one that it has, such as {listing([*map(str, nearest)])}"
        )
    return day


def _on_day(frame: Frame, source: CurveSource, dates: Column, values: Sequence[Column]) -> tuple[Frame, str]:
    parse = date_reader(frame, dates)
    found = frame.labelled(dates, values, parse, "a date; write it as in 2024-12-31")
    day = _wanted_day(frame, source, [each for each, _ in found])
    return replace(frame, rows=[row for each, row in found if each == day]), f" on {day}"


def _check_undated(frame: Frame, source: CurveSource) -> None:
    """With no dates to choose from, `date` must be one that the headers state, as EIOPA's do."""
    if source.date is None:
        return
    above = " ".join([frame.title, *(cell for row in frame.headers for cell in row.cells)]).replace("_", "-")
    written = re.findall(r"\d{4}-\d\d-\d\d|\d\d[-./]\d\d[-./]\d{4}", above)
    days = [day for text in written for first in (True, False) if (day := parse_date(text, first))]
    if not days:
        raise frame.refuse("holds no dates, so `date` does not apply; remove it")
    _wanted_day(frame, source, days)


def _of_kind(names: Sequence[str], source: CurveSource) -> list[bool]:
    """Which of the names to keep, where the ECB's series of several kinds, and its parameters, are mixed."""
    prefix = _ECB_SERIES.get(source.kind or "spot", "none")
    if not any(re.search(r"(SR|PY|IF)_\d", name) for name in names):
        return [True] * len(names)
    return [prefix in name for name in names]


def _across(frame: Frame, header: Row, source: CurveSource) -> Quotes:
    corner = next(cell for cell in header.cells if cell)
    mark, per_year = decimal_mark(header.cells) or ".", periods_a_year(corner)
    parsed = {each: parse_maturity(header[each.number], mark, per_year) for each in frame.columns}
    kept = _of_kind([header[each.number] for each in parsed], source)
    years = {each: at for (each, at), keep in zip(parsed.items(), kept, strict=True) if at is not None and keep}
    dates = [each for each in frame.holding(_is_datum) if parsed[each] is None and each.is_named(DATE)]
    dates = dates or [each for each in frame.holding(is_date) if parsed[each] is None]
    if not years:
        raise frame.refuse(f"has no series of {source.kind or 'spot'} rates; check `kind`")
    for each in frame.holding(is_number):
        if parsed[each] is None and each not in dates and all(kept):
            frame.warn(header, f"{each.shown} is left out, since its header is not a maturity such as 6M or 10Y")
    if dates:
        frame, day = _on_day(frame, source, dates[0], list(years))
    else:
        _check_undated(frame, source)
        frame.labelled(frame.columns[0], list(years), str, "")
        day = ""
    rows = [row for row in frame.rows if any(is_number(row[each.number]) for each in years)]
    names = [
        " ".join(row[each.number] for each in parsed if parsed[each] is None and each not in dates) for row in rows
    ]
    if source.column is not None or len(rows) > 1:
        rows = [row for row, name in zip(rows, names, strict=True) if plain(name) == plain(source.column or "?") != ""]
    if len(rows) != 1:
        options = listing([quoted(name.strip()) for name in dict.fromkeys(names) if name.strip()])
        remedy = f"set `column` to one of {options}" if options else "keep one, and leave `column` out"
        raise frame.refuse(f"has a curve a row, and {len(names)} rows of rates{day}; {remedy}")
    read = {each: read_rates(frame, each, rows, source.unit) for each in years}
    units = {unit for (value,), unit in read.values() if abs(value) > 0}
    if len(units) > 1:
        raise frame.grid.error(rows[0], "only some of these rates show their unit; write them all alike")
    quotes = [Quote(years[each], values[0], rows[0]) for each, (values, _) in read.items()]
    heading = f"{next(iter(years)).heading} {rows[0][0]}"
    return Quotes(frame, quotes, next(iter(units), source.unit), heading, f"line {rows[0].line}{day}")


def _index(frame: Frame) -> Column:
    numeric, tenors = frame.holding(is_number), frame.holding(parse_tenor)
    named = [each for each in frame.columns if each.is_named(MATURITY) and each in frame.holding(_is_datum)]
    named = [each for each in named if each not in frame.holding(is_date)] or named
    named = [each for each in named if not each.mentions("rates?|yields?|spot")] or named
    if len(named) > 1 and not tenors:
        named = [each for each in named if each.mentions("years?|yrs?")] or named
        if len(named) > 1 and any(len({row[each.number] for each in named}) > 1 for row in frame.rows):
            shown = choices(named, frame.columns)
            raise frame.grid.error(frame.headers[-1], f"{shown} could each hold the maturities; rename all but one")
    undated = [each for each in numeric if not each.is_named(DATE)]
    return (tenors or named or undated or frame.columns)[0]


def _down(frame: Frame, source: CurveSource) -> Quotes:
    index = _index(frame)
    dates = [each for each in frame.holding(is_date) if each != index]
    dates = [each for each in dates if each.is_named(DATE)] or [
        each for each in dates if each not in frame.holding(is_number)
    ]
    dates = [each for each in dates if not each.mentions("maturity|end|expiry")]
    candidates = [each for each in frame.holding(is_number) if each != index and each not in dates]
    headed = {each: name for each in candidates for name in each.names if is_date(name)}
    day, dated = "", False
    if headed and (source.date is not None or source.column is None):
        heads = replace(frame, rows=[Row(frame.headers[-1].line, [name]) for name in headed.values()])
        days = dict(zip(headed, map(date_reader(heads, Column(0, ())), headed.values()), strict=True))
        wanted = _wanted_day(frame, source, [each for each in days.values() if each])
        candidates, dated = [each for each in headed if days[each] == wanted], True
    if source.column is not None:
        column = frame.find(source.column, "column", candidates)
    else:
        likely = [each for each in candidates if each.names or each.number > index.number]
        likely = [each for each in likely if not each.is_named(MATURITY)] or likely
        column = frame.only([each for each in likely if each.is_named("obs value")] or likely, "rates")
    if dates:
        frame, day = _on_day(frame, source, dates[0], [column])
    elif not dated:
        _check_undated(frame, source)
    cells = [row[index.number] for row in frame.rows]
    frame = replace(frame, rows=[row for row, keep in zip(frame.rows, _of_kind(cells, source), strict=True) if keep])
    if not frame.rows:
        raise frame.refuse(f"has no series of {source.kind or 'spot'} rates; check `kind`")
    mark, per_year = decimal_mark(cells) or frame.mark or ".", periods_a_year(index.heading)
    noun = "a maturity; give years from the valuation, or a tenor such as 6M"
    found = frame.labelled(index, [column], lambda cell: parse_maturity(cell, mark, per_year), noun)
    values, unit = read_rates(frame, column, [row for _, row in found], source.unit)
    quotes = [Quote(years, value, row) for (years, row), value in zip(found, values, strict=True)]
    return Quotes(frame, quotes, unit, column.heading, f"{column.shown} by {index.shown}{day}")


def read_quotes(grid: Grid, source: CurveSource, log: FileLog) -> Quotes:
    """The quotes in order of maturity, each once."""
    header = _header_of_maturities(grid)
    frame = frame_of(grid, source.origin, log, _is_datum, _EXAMPLE, header)
    found = _across(frame, header, source) if header else _down(frame, source)
    blank = [quote for quote in found.quotes if math.isnan(quote.value)]
    quotes = sorted((quote for quote in found.quotes if not math.isnan(quote.value)), key=lambda quote: quote.years)
    if not any(quote.years > 0 for quote in quotes):
        raise grid.error(found.quotes[0].row, f"there is no quote for a maturity above 0; give {_EXAMPLE}")
    if blank:
        maturities = listing([f"{quote.years:.4g}" for quote in blank], 6)
        frame.warn(
            blank[0].row, f"there is no quote for the maturity {maturities}; the curve is drawn through the rest"
        )
    for earlier, later in zip(quotes, quotes[1:], strict=False):
        if later.years - earlier.years < 1e-9:
            raise grid.error(later.row, f"the maturity {later.years:g} is also on line {earlier.row.line}; keep one")
    for quote in (quotes[0], quotes[-1]):
        if not 0 <= quote.years <= 200:
            problem = f"the maturity {quote.years:g} is not from 0 to 200 years; give years from the valuation"
            raise grid.error(quote.row, f"{problem}, or head the column `months` or `days`")
    return replace(found, quotes=quotes)
