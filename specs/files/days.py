"""Reads a column of dates in one way throughout."""

import datetime
from collections.abc import Callable

from thiele.specs.files.cells.dates import day_comes_first, parse_date, serial_date
from thiele.specs.files.cells.grid import quoted
from thiele.specs.files.columns import Column
from thiele.specs.files.frames import Frame

DATE = r"(?!maturity )(.* )?(date|datum|fecha|datetime|timestamp)( .*)?|time period|day|as ?of|caldt"
_TREASURY_HEADERS = ("1 Yr", "10 Yr")


def date_reader(frame: Frame, column: Column) -> Callable[[str], datetime.date | None]:
    """Whether the day or the month comes first must be shown by some date, by the header or by the publisher."""
    cells = [row[column.number] for row in frame.rows]
    day_first = day_comes_first(cells)
    if day_first is None:
        names = {name for each in frame.columns for name in each.names}
        if column.mentions("dd mm|mm dd"):
            day_first = column.mentions("dd mm")
        elif names.issuperset(_TREASURY_HEADERS) and names & {"3 Mo", "6 Mo"}:
            day_first = False
        else:
            row, cell = next(pair for pair in zip(frame.rows, cells, strict=True) if day_comes_first(pair[1:]) is None)
            raise frame.grid.error(
                row,
                f"{quoted(cell)} could be {parse_date(cell)} or {parse_date(cell, day_first=False)}; write the dates "
                "year first, or add `dd/mm/yyyy` or `mm/dd/yyyy` to their header",
            )
    serial = column.is_named(DATE)
    return lambda cell: parse_date(cell, day_first) or (serial_date(cell) if serial else None)
