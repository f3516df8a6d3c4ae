"""CSV and JSON, with every figure in the shortest form that reads back exactly."""

import io
import json
import re
from collections.abc import Iterable, Mapping
from typing import IO, TYPE_CHECKING

from thiele.cli.output.blocks import Block, Cell, names_of
from thiele.cli.output.text import FORMULA, HARMLESS, encoded, inert

if TYPE_CHECKING:
    import polars as pl


class CsvEncoder:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._started = stream, False

    def add(self, block: Block) -> None:
        if not self._started:
            self._stream.write(_csv_line(names_of(block)))
            self._started = True
        if isinstance(block, Mapping):
            self._stream.writelines(map(_csv_line, zip(*block.values(), strict=True)))
        else:
            buffer = io.BytesIO()
            _with_inert_text(block).write_csv(buffer, include_header=False)
            self._stream.write(buffer.getbuffer())

    def finish(self, record: Mapping[str, object]) -> None:
        """CSV has no place for a record."""


def _csv_line(cells: Iterable[Cell]) -> bytes:
    return encoded(",".join(map(_csv_cell, cells)) + "\n")


def _csv_cell(cell: Cell) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else repr(cell)
    # The csv module leaves a carriage return unquoted when lines end in a line feed, and so splits the row.
    text = inert(cell)
    return '"' + text.replace('"', '""') + '"' if re.search('[",\r\n]', text) else text


def _with_inert_text(frame: "pl.DataFrame") -> "pl.DataFrame":
    import polars as pl

    guarded = []
    for column in frame:
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            text = column.cast(pl.String)
            if (risky := text.str.contains(FORMULA)).any():
                guarded.append(text.zip_with(~risky | text.str.contains(HARMLESS), "'" + text))
    return frame.with_columns(guarded)


class JsonEncoder:
    """One object: `columns`, then `rows` with one row a line, then the record, which is known only at the end."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._started, self._separator = stream, False, b"\n    "

    def add(self, block: Block) -> None:
        if not self._started:
            self._stream.write(encoded(f'{{\n  "columns": {_json(names_of(block))},\n  "rows": ['))
            self._started = True
        if isinstance(block, Mapping):
            rows = (dict(zip(block, cells, strict=True)) for cells in zip(*block.values(), strict=True))
            lines = "\n".join(map(_json, rows))
        else:
            lines = block.write_ndjson().rstrip("\n")
        if lines:
            self._stream.write(self._separator + encoded(lines).replace(b"\n", b",\n    "))
            self._separator = b",\n    "

    def finish(self, record: Mapping[str, object]) -> None:
        if not self._started:
            self.add({})
        entries = (f",\n{_json(key)}: {_json(value, indent=2)}".replace("\n", "\n  ") for key, value in record.items())
        self._stream.write(encoded(f"\n  ]{''.join(entries)}\n}}\n"))


def _json(value: object, indent: int | None = None) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, indent=indent)
