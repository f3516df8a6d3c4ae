"""The ways in which people write a date."""

import datetime
import re
from collections.abc import Iterable

_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_TIME = re.compile(r"(?:T|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d)?$", re.I)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d)\2(\d\d)|(\d{4})([-/.])(\d\d?)\6(\d\d?)|(\d{4})[-M](\d\d)", re.A)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.A)
_NAME, _DAY, _YEAR = r"(?P<month>[^\W\d]{3,10})\.?", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_NAMED = [
    re.compile(pattern)
    for pattern in (
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_NAME}[- ](?P<year>\d{{4}})(?P<day>)",
    )
]
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def _date(year: str, month: int, day: int) -> datetime.date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime.date(century + int(year), month, day) if century + int(year) >= 1600 else None
    except ValueError:
        return None


def parse_date(cell: str, day_first: bool = True) -> datetime.date | None:
    """A date, without its time of day; a month alone is its first day. Two-digit years run from 1969 to 2068."""
    if not 6 <= len(cell) <= 60:
        return None
    cell = _WEEKDAY.sub("", _TIME.sub("", cell))
    if match := _YEAR_FIRST.fullmatch(cell):
        year, month, day, *_ = [*(part for part in match.groups() if part and part.isdigit()), "1"]
        return _date(year, int(month), int(day))
    if match := _YEAR_LAST.fullmatch(cell):
        first, second = int(match[1]), int(match[3])
        return _date(match[4], second, first) if day_first or match[2] == "." else _date(match[4], first, second)
    for pattern in _NAMED:
        if match := pattern.fullmatch(cell):
            start = f" {match['month'].lower()}"
            months = [number for number, names in enumerate(_MONTHS, 1) if start in f" {names}"]
            return _date(match["year"], months[0], int(match["day"] or 1)) if len(months) == 1 else None
    return None


def is_date(cell: str) -> bool:
    return parse_date(cell) is not None or parse_date(cell, day_first=False) is not None


def serial_date(cell: str) -> datetime.date | None:
    """A date that a spreadsheet saved as its count of days."""
    whole_days = re.fullmatch(r"([1-7][0-9]{4})(\.[0-9]+)?", cell)
    return _SPREADSHEET_EPOCH + datetime.timedelta(int(whole_days[1])) if whole_days else None


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """What the first cell such as 13/01/2024 proves; None if some, like 01/02/2024, need a proof that none gives."""
    matters = False
    for cell in cells:
        by_day, by_month = parse_date(cell), parse_date(cell, day_first=False)
        if (by_day is None) != (by_month is None):
            return by_month is None
        matters |= by_day != by_month
    return None if matters else True
