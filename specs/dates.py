"""Calendar arithmetic on arrays of numpy days."""

import datetime

import numpy as np
from numpy.typing import ArrayLike

from thiele.contracts.arrays import Array, Floats

Days = ArrayLike | datetime.date


def _anniversary(dates: Array, years: Array) -> Array:
    """That of 29 February is 28 February in other years."""
    month = dates.astype("datetime64[M]")
    later = month + 12 * years
    last_day = (later + 1).astype("datetime64[D]") - 1
    return np.asarray(np.minimum(later.astype("datetime64[D]") + (dates - month.astype("datetime64[D]")), last_day))


def years_between(start: Days, end: Days) -> Floats:
    """Whole years by anniversaries of `start`, and the rest as a share of that year's days. Negative before `start`."""
    first, last = np.asarray(start, dtype="datetime64[D]"), np.asarray(end, dtype="datetime64[D]")
    years = (last.astype("datetime64[Y]") - first.astype("datetime64[Y]")).astype(np.int64)
    years = years - (_anniversary(first, years) > last)
    previous, following = _anniversary(first, years), _anniversary(first, years + 1)
    return np.asarray(years + (last - previous) / (following - previous), dtype=float)


def decimal_year(dates: Days) -> Floats:
    """The calendar year, plus the share of it that has passed."""
    return 2000.0 + years_between(np.datetime64("2000-01-01"), dates)
