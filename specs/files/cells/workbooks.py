"""Opens xlsx, xlsb, xls and ods workbooks, after checking that they are safe to unpack."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from thiele.contracts.errors import InputError
from thiele.specs.files.cells.numbers import tidy

if TYPE_CHECKING:
    from fastexcel import ExcelReader

LARGEST_UNPACKED = 256 * 2**20
MOST_CELLS = 5_000_000
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_ODS_PARTS = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)([ /][^>]*)?>")


def is_workbook(data: bytes) -> bool:
    """Judges by the first bytes, since exports are often misnamed."""
    return data.startswith((_ZIP, _COMPOUND))


@contextmanager
def refusing_damage(file: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        reason = str(error).partition("\n")[0][:120]
        raise InputError(
            f"{file}: it cannot be read as a workbook ({reason}); it may be damaged, cut short, protected by a "
            "password or an archive of other files. Save it again as xlsx or CSV"
        ) from None


def open_workbook(
    data: bytes, file: str, largest: int = LARGEST_UNPACKED, most_cells: int = MOST_CELLS
) -> "ExcelReader":
    """Refuses a workbook that unpacks to over `largest` bytes, or has a sheet that spans over `most_cells`."""
    import fastexcel

    with refusing_damage(file):
        if data.startswith(_ZIP):
            _check_archive(data, file, largest, most_cells)
        return fastexcel.read_excel(data)


def _check_archive(data: bytes, file: str, largest: int, most_cells: int) -> None:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > min(largest, 2**24 + 200 * len(data)):
            raise InputError(f"{file}: it unpacks to {unpacked >> 20:,} MB, which is too much; save the sheet as CSV")
        for member in archive.infolist():
            # Reading stops at the declared size and then fails the checksum, so a false size is caught too.
            with archive.open(member) as stream:
                content = stream.read(member.file_size + 1)
            if b"<!ENTITY" in content:
                raise InputError(f"{file}: it declares XML entities, which are not allowed; save the sheet as CSV")
            if (_ods_span(content) if member.filename == "content.xml" else _xlsx_span(content)) > most_cells:
                raise InputError(
                    f"{file}: a sheet spans over {most_cells:,} cells; delete any stray cells far from the data, "
                    "or save the sheet as CSV"
                )


def _xlsx_span(sheet: bytes) -> int:
    """The reader allocates the whole rectangle around the filled cells, however few they are."""
    if b"sheetData" not in sheet:
        return 0
    filled = rb"""["'][^>]*(?<!/)>"""
    wide = set(re.findall(rb"""r=["']([A-Z]{2,})[0-9]+""" + filled, sheet))
    columns = max(
        (sum((letter - 64) * 26**place for place, letter in enumerate(name[::-1])) for name in wide), default=26
    )
    rows = max(map(int, re.findall(rb"""r=["'][A-Z]+([0-9]{4,12})""" + filled, sheet)), default=1000)
    return int(rows * columns)


def _ods_span(content: bytes) -> int:
    largest = row = column = rows = columns = 0
    for tag, attributes in (match.groups(b"") for match in _ODS_PARTS.finditer(content)):
        repeated = re.search(rb"""-repeated=["']([0-9]{1,18})""", attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table":
            row = rows = columns = 0
        elif tag == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes:
                rows, columns = row, max(columns, column)
                largest = max(largest, rows * columns)
    return largest


def sheet_rows(book: "ExcelReader", name: str, file: str) -> list[list[str]]:
    """The cells as text, from A1. Numbers keep every digit, and dates are in ISO form."""
    with refusing_damage(file):
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if not sheet.width:
            return []
        texts = sheet.to_polars().rows()
        # As text, the reader rounds numbers to nine decimals.
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars().rows()
        margin = [""] * sheet.selected_columns[0].absolute_index
    return [margin + list(map(_cell, *pair)) for pair in zip(texts, numbers, strict=True)]


def _cell(text: str | None, number: float | None) -> str:
    if text is None or number is None or not _PLAIN.fullmatch(text):
        return tidy(text or "")
    digits = repr(number).removesuffix(".0")
    return f"{digits}0" if digits[-4:-3] == "." else digits  # so that 1.234 cannot be taken for thousands
