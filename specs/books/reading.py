"""A policy file and its spec, read together, since each says what the other means."""

import datetime
import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl

from thiele.contracts.arrays import Array
from thiele.contracts.errors import InputError, Origin
from thiele.specs.books.blocks import Block
from thiele.specs.books.cells import AmbiguityError, Conventions
from thiele.specs.books.columns import ID, Columns
from thiele.specs.books.formats import open_sheet, plain_file, reading
from thiele.specs.books.inputs import Inputs
from thiele.specs.books.sheets import FAULT, LINE
from thiele.specs.files.cells.grid import quoted
from thiele.specs.loading import read_spec

# Policies share solves only within a block, so its size is part of what fixes the last digits.
BLOCK_ROWS = 2**19
_SUM_OF_ROWS = r"^(?i:(grand |sub-?)?totals?|sum|summe|gesamt|totale?|totaal):?$"


class PolicyFile:
    """`cleanup` removes any temporary copy. `warnings` is complete once the blocks have been read through."""

    def __init__(
        self,
        path: Path,
        spec: Path,
        cleanup: ExitStack,
        *,
        overrides: Mapping[str, object] | None = None,
        date: datetime.date | str | None = None,
    ) -> None:
        self.name = str(path)
        with reading(self.name):
            self._path = plain_file(path, cleanup)
            self._stamp = self._stamp_now()
            self.sheet = open_sheet(self._path, self.name)
        self.spec = read_spec(spec, overrides=overrides, date=date, headers=self.sheet.headers)
        self.columns = Columns(self.spec, self.sheet.headers, Origin(self.name, self.sheet.header_line))
        self.inputs = Inputs(self.columns, Conventions(self.sheet.delimiter))
        self.warnings = self.columns.near_misses()
        self._is_read = False

    def digest(self) -> str:
        with reading(self.name), self._path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def blocks(self, also: Collection[int] = ()) -> Iterator[Block]:
        """Every row, in blocks that hold the cells of the columns that are used, and of those in `also`."""
        hashes, first = list[Array](), 0
        for cells in _in_blocks(self._frames(sorted({*self.columns.used.values(), *also}))):
            block = self._block(first, cells)
            if ID in self.columns.used and not self._is_read:
                hashes.append(_ids(block).hash().to_numpy())
            first += len(block)
            yield block
        if not first:
            raise InputError(self.columns.origin.says("there are no policies below the header; give one a row"))
        with reading(self.name):
            if self._stamp != self._stamp_now():
                raise InputError(f"{self.name}: it changed while it was being read; run again once it is complete")
        if not self._is_read:
            self.warnings += self.inputs.doubts() + (self._repeated_ids(np.concatenate(hashes)) if hashes else [])
            self.sheet.likely_rows, self._is_read = first, True

    def _stamp_now(self) -> tuple[int, int]:
        status = self._path.stat()
        return status.st_size, status.st_mtime_ns

    def _frames(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        with reading(self.name):
            yield from self.sheet.frames(columns)

    def _block(self, first: int, cells: pl.DataFrame) -> Block:
        block = Block(first, cells, self.inputs, {}, {})
        ragged = cells[FAULT].is_not_null().arg_true()
        try:
            block.given, block.faults = self.inputs.of(cells)
        except AmbiguityError as doubt:
            header, cell = self.sheet.headers[int(doubt.column)], str(cells[doubt.column][doubt.position])
            raise InputError(f"{block.place(doubt.position)}: {header}: {quoted(cell)} {doubt.problem}") from None
        if ID in self.columns.used:
            header, ids = self.sheet.headers[self.columns.used[ID]], block.ids
            blank = ids.is_null() if ids.dtype.is_integer() else ids == ""
            block.faults |= dict.fromkeys(blank.arg_true(), f"{header}: the cell is blank; give every policy an id")
            if ids.dtype == pl.String:
                problem = (
                    f"{header}: this looks like a sum of other rows; delete the row, or give the policy another id"
                )
                block.faults |= dict.fromkeys(ids.str.contains(_SUM_OF_ROWS).arg_true(), problem)
        block.faults |= zip(ragged, cells[FAULT].gather(ragged), strict=True)
        return block

    def _repeated_ids(self, hashes: Array) -> list[str]:
        """Only hashes are kept, to save memory; where two are equal, the ids are read again."""
        hashes.sort()
        suspects = pl.Series(hashes[1:][hashes[1:] == hashes[:-1]][:100_000]).implode()
        if not len(suspects[0]):
            return []
        position, found = self.columns.used[ID], []
        for cells in self._frames([position]):
            ids = Block(0, cells, self.inputs, {}, {}).ids
            found.append(pl.DataFrame({ID: ids, LINE: cells[LINE]}).filter(ids.hash().is_in(suspects)))
        rows = pl.concat(found).filter(pl.col(ID).cast(pl.String) != "")
        repeats = rows.filter(~pl.col(ID).is_first_distinct())
        if repeats.is_empty():
            return []
        name, line = repeats.row(0)
        count, earlier = int((hashes[1:] == hashes[:-1]).sum()), rows.filter(pl.col(ID) == name)[LINE][0]
        problem = (
            f"{quoted(str(name))} is also the id on line {earlier}"
            f"{f', and {count:,} rows in all repeat an id' if count > 1 else ''}; every row was valued, so remove any "
            "that is there twice, or name the right column with `columns: {id: NAME}`"
        )
        return [Origin(self.name, line, self.sheet.headers[position]).says(problem)]


def _ids(block: Block) -> pl.Series:
    """Without the blanks, which are faults of their own."""
    if not block.faults:
        return block.ids
    return block.ids.filter(block.ids.cast(pl.String) != "")


def _in_blocks(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    held: list[pl.DataFrame] = []
    for frame in frames:
        held.append(frame)
        while sum(each.height for each in held) >= BLOCK_ROWS:
            rows = pl.concat(held)
            yield rows.head(BLOCK_ROWS)
            held = [rows.slice(BLOCK_ROWS)]
    if any(each.height for each in held):
        yield pl.concat(held)
