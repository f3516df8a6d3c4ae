"""Sums by group. Polars only finds the groups: its own sums depend on how many threads it has."""

from collections.abc import Sequence

import numpy as np
import polars as pl

_ROUNDING = 2e-15


def summed(frame: pl.DataFrame) -> pl.DataFrame:
    """The sums of `reserve`, `count` and `error` for each value of the columns of text, in order of appearance."""
    keys = frame.select(pl.col(pl.String))
    order, starts = np.arange(frame.height), np.zeros(min(frame.height, 1), dtype=np.int64)
    if keys.width:
        row = "".join(keys.columns) + "_row"
        rows = keys.with_row_index(row).group_by(keys.columns, maintain_order=True).agg(row)[row]
        sizes = rows.list.len().cast(pl.Int64).to_numpy()
        order, starts = rows.explode().to_numpy(), np.cumsum(sizes) - sizes
    reserves, counts, errors = (frame[name].to_numpy()[order] for name in ("reserve", "count", "error"))
    figures = {"reserve": reserves, "count": counts, "error": errors + _ROUNDING * np.abs(reserves)}
    sums = [pl.Series(name, np.add.reduceat(column, starts)) for name, column in figures.items()]
    return pl.DataFrame([*(column.gather(order[starts]) for column in keys), *sums])


def ordered(frame: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Numbers in order of size, and then words. The payments of a group keep their order."""
    by = [each for key in keys for each in (pl.col(key).cast(pl.Float64, strict=False), pl.col(key))]
    return frame.sort(by, nulls_last=True, maintain_order=True) if by else frame
