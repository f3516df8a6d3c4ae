"""A block of rows: plain columns for a small result, or a polars frame, which is slow to import, for a large one."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from thiele.cli.output.text import encoded
from thiele.contracts.errors import ModelError

if TYPE_CHECKING:
    import polars as pl

Cell: TypeAlias = float | int | str | None
Columns: TypeAlias = Mapping[str, Sequence[Cell]]
Block: TypeAlias = "Columns | pl.DataFrame"


def checked(block: Block) -> Block:
    """The block with finite figures only, in Python's own types, and with None for the gaps in a column of figures."""
    if isinstance(block, Mapping):
        return {name: _checked_cells(name, cells) for name, cells in block.items()}
    for column in block:
        if column.dtype.is_float() and not column.is_finite().all():
            raise _not_finite(column.name)
    return block


def _checked_cells(name: str, cells: Sequence[Cell]) -> list[Cell]:
    plain = list(map(_plain, cells))
    if any(isinstance(cell, float) and not math.isfinite(cell) for cell in plain):
        raise _not_finite(name)
    return plain


def _plain(cell: Cell) -> Cell:
    if cell is None or isinstance(cell, str):
        return encoded(cell).decode() if cell else None
    # Adding zero turns a negative zero into zero.
    return int(cell) if hasattr(cell, "__index__") else float(cell) + 0.0


def _not_finite(name: str) -> ModelError:
    return ModelError(f"`{name}` is not a finite number, so nothing was written; look for a huge amount or rate")


def names_of(block: Block) -> list[str]:
    return list(block) if isinstance(block, Mapping) else block.columns


def as_columns(block: Block) -> Columns:
    return block if isinstance(block, Mapping) else _without_dates(block).to_dict(as_series=False)


def _without_dates(frame: "pl.DataFrame") -> "pl.DataFrame":
    import polars as pl

    return frame.with_columns(pl.selectors.temporal().cast(pl.String), pl.selectors.decimal().cast(pl.Float64))


def as_frame(block: Block) -> "pl.DataFrame":
    import polars as pl

    return pl.DataFrame(dict(block), strict=False) if isinstance(block, Mapping) else block


def led_by(name: str, cell: Cell, block: Block) -> Block:
    """The block with a first column that holds one value."""
    if isinstance(block, Mapping):
        return {name: [cell] * len(next(iter(block.values()))), **block}
    import polars as pl

    return block.select(pl.repeat(cell, block.height).alias(name), pl.all())
