"""Files with a maturity a row, as EIOPA's are."""

from dataclasses import replace

from thiele.specs.files.cells.dates import is_date
from thiele.specs.files.cells.grid import Row
from thiele.specs.files.cells.numbers import decimal_mark
from thiele.specs.files.columns import Column, choices, matching
from thiele.specs.files.curves.maturities import MATURITY, parse_maturity, parse_tenor, periods_a_year
from thiele.specs.files.curves.quotes import Quote, Quotes, check_undated, is_datum, of_kind, on_day, wanted_day
from thiele.specs.files.days import DATE, date_reader
from thiele.specs.files.frames import Frame
from thiele.specs.files.sources import CurveSource
from thiele.specs.files.units import read_rates


def _index(frame: Frame) -> Column:
    tenors, filled, dated = frame.holding(parse_tenor), frame.holding(is_datum), frame.holding(is_date)
    named = [each for each in filled if each.is_named(MATURITY)]
    named = [each for each in named if each not in dated or each in frame.numeric] or named
    named = [each for each in named if not each.mentions("rates?|yields?|spot")] or named
    named = [each for each in named if each.mentions("years?|yrs?")] or named
    if not tenors and any(len({row[each.number] for each in named}) > 1 for row in frame.rows):
        shown = choices(named, frame.columns)
        raise frame.grid.error(frame.headers[-1], f"{shown} could each hold the maturities; rename all but one")
    # A column of exact years wins over one of tenors, and that over one that has no header.
    exact = [each for each in named if each.mentions("years?|yrs?") and each in frame.numeric]
    undated = [each for each in frame.numeric if not each.is_named(DATE)]
    return (exact or [each for each in named if each in tenors] or tenors or named or undated or frame.columns)[0]


def _named_rows(frame: Frame, name: str) -> Frame | None:
    """The rows of one curve, where a column of text says to which curve each belongs."""
    for each in frame.holding(lambda cell: cell.casefold() == name.casefold() and not is_datum(cell)):
        return replace(frame, rows=[row for row in frame.rows if row[each.number].casefold() == name.casefold()])
    return None


def read_down(frame: Frame, source: CurveSource) -> Quotes:
    name = source.column
    if name is not None and not matching(name, frame.numeric) and (rows := _named_rows(frame, name)):
        frame, source = rows, replace(source, column=None)
    index = _index(frame)
    dates = [each for each in frame.holding(is_date) if each != index and not each.mentions("maturity|end|expiry")]
    dates = [each for each in dates if each.is_named(DATE)] or [each for each in dates if each not in frame.numeric]
    candidates = [each for each in frame.numeric if each != index and each not in dates]
    headed = {each: name for each in candidates for name in each.names if is_date(name)}
    day, dated = "", False
    if headed and (source.date is not None or source.column is None):
        heads = replace(frame, rows=[Row(frame.headers[-1].line, [name]) for name in headed.values()])
        days = dict(zip(headed, map(date_reader(heads, Column(0, ())), headed.values()), strict=True))
        wanted = wanted_day(frame, source, [each for each in days.values() if each])
        candidates, dated = [each for each in headed if days[each] == wanted], True
    if source.column is not None:
        column = frame.find(source.column, "column", candidates + frame.blank)
    else:
        likely = [each for each in candidates if each.names or each.number > index.number]
        likely = [each for each in likely if not each.is_named(MATURITY)] or likely
        fitting = [
            each for each in likely if each.is_named("obs value") or (source.kind and each.mentions(source.kind))
        ]
        column = frame.only(fitting or likely, "rates")
    if dates:
        frame, day = on_day(frame, source, dates[0], [column])
    elif not dated:
        check_undated(frame, source)
    cells = [row[index.number] for row in frame.rows]
    frame = replace(frame, rows=[row for row, keep in zip(frame.rows, of_kind(cells, source), strict=True) if keep])
    if not frame.rows:
        raise frame.refuse(f"has no series of {source.kind or 'spot'} rates; check `kind`")
    mark, per_year = decimal_mark(cells) or frame.mark or ".", periods_a_year(index.heading)
    noun = "a maturity; give years from the valuation, or a tenor such as 6M"
    found = frame.labelled(index, [column], lambda cell: parse_maturity(cell, mark, per_year), noun)
    values, unit = read_rates(frame, column, [row for _, row in found], source.unit)
    quotes = [Quote(years, value, row) for (years, row), value in zip(found, values, strict=True)]
    return Quotes(frame, quotes, unit, column.heading, f"{column.shown} by {index.shown}{day}")
