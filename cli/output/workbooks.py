"""Excel workbooks. Text is always stored as text, so no cell is ever a formula or a link."""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from thiele.cli.output.blocks import Block, Cell, as_columns
from thiele.cli.output.text import encoded
from thiele.contracts.errors import InputError

ROWS_A_SHEET = 1_048_576
_LONGEST_TEXT = 32_767
_COLUMN_WIDTH = 16


class WorkbookEncoder:
    """Rows go on the sheet `results`, then on `results 2` and so on as each fills up. The record goes on `run`."""

    def __init__(self, stream: IO[bytes], scratch: Path) -> None:
        # The archive is built in memory: a ZipFile that meets a full disk complains again when it is collected.
        self._stream, self._archive = stream, io.BytesIO()
        self._book = Workbook(self._archive, {"constant_memory": True, "tmpdir": str(scratch), "use_zip64": True})
        self._bold = self._book.add_format({"bold": True})
        self._sheets = self._row = 0

    def add(self, block: Block) -> None:
        columns = as_columns(block)
        if not self._sheets:
            self._start_sheet("results", list(columns))
        for cells in zip(*columns.values(), strict=True):
            if self._row == ROWS_A_SHEET:
                self._start_sheet(f"results {self._sheets + 1}", list(columns))
            self._add_row(cells)

    def finish(self, record: Mapping[str, object]) -> None:
        if record:
            self._start_sheet("run", ["item", "name", "value"])
            for cells in _record_rows(record):
                self._add_row(cells)
        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        self._stream.write(self._archive.getbuffer())

    def _start_sheet(self, title: str, names: Sequence[str]) -> None:
        self._sheet = self._book.add_worksheet(title)
        self._sheet.freeze_panes(1, 0)
        for position, name in enumerate(names):
            self._sheet.set_column(position, position, max(_COLUMN_WIDTH, len(name) + 2))
        self._sheets, self._row = self._sheets + 1, 0
        self._add_row(names, self._bold)

    def _add_row(self, cells: Sequence[Cell], style: object = None) -> None:
        for position, cell in enumerate(cells):
            if isinstance(cell, str):
                self._add_text(position, cell, style)
            elif cell is not None:
                self._sheet.write_number(self._row, position, cell)
        self._row += 1

    def _add_text(self, position: int, text: str, style: object) -> None:
        if len(text) > _LONGEST_TEXT:
            raise InputError(f"`{text[:40]}...` is longer than a cell of a workbook can hold; write CSV or Parquet")
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter takes such a string for ready-made XML unless it comes in pieces.
            self._sheet.write_rich_string(self._row, position, text[0], text[1], text[2:])
        else:
            self._sheet.write_string(self._row, position, text, style)


def _record_rows(record: Mapping[str, object]) -> Iterator[Sequence[Cell]]:
    for item, value in record.items():
        if isinstance(value, Mapping):
            yield from ([item, _text(name), _text(each)] for name, each in value.items())
        elif value is not None:
            yield from ([item, None, _text(each)] for each in (value if isinstance(value, list) else [value]))


def _text(value: object) -> str:
    return encoded(value if isinstance(value, str) else json.dumps(value)).decode()[:_LONGEST_TEXT]
