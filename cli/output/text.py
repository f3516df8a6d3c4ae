"""Keeps users' text as text, in terminals and in spreadsheets."""

import re

# These two patterns are read by Python and by polars alike.
FORMULA = r"^\s*[=+\-@]|^[\t\r]"
HARMLESS = r"^[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?%?)?$"

# Control codes, line separators, overrides of the writing direction, and bytes that were not valid in a file's name.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line, with whatever could drive a terminal spelt out."""
    return text if text.isprintable() else _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Signed numbers are left alone."""
    return f"'{text}" if re.search(FORMULA, text) and not re.fullmatch(HARMLESS, text) else text


def width_of(text: str) -> int:
    """The columns that it takes on a terminal."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def encoded(text: str) -> bytes:
    """UTF-8. Bytes that were not valid in a file's name or an option are spelt out."""
    return text.encode("utf-8", "backslashreplace")
