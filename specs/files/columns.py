"""The headers above a block of figures, and the search for the column that a user means."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from thiele.contracts.errors import InputError, Origin
from thiele.specs.files.cells.grid import Row, letter, listing, quoted

_NOT_NEGATED = r"(?<!non-)(?<!non )(?<!non_)(?<!non)(?<!fe)(?<!wo)(?<!nicht)"  # `male` is no part of `female`
_WORD_START, _WORD_END = r"(?<![^\W_])", r"(?![^\W_])"


def plain(text: str) -> str:
    """Lower-case words, for comparing a header with a vocabulary."""
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


@dataclass(frozen=True)
class Column:
    """`names` are the column's own header cells, from the top; `groups` are those that span it from the left."""

    number: int
    names: tuple[str, ...]
    groups: tuple[str, ...] = ()

    @property
    def heading(self) -> str:
        return " ".join((*self.groups, *self.names))

    @property
    def shown(self) -> str:
        heading = self.heading if len(self.names) < 5 else self.names[0]
        return f"column {letter(self.number)}" + (f" ({quoted(heading)})" if self.names else "")

    def is_named(self, vocabulary: str) -> bool:
        return any(re.fullmatch(vocabulary, plain(name)) for name in self.names)

    def mentions(self, vocabulary: str) -> bool:
        return bool(re.search(rf"\b(?:{vocabulary})\b", plain(self.heading)))


def columns_under(headers: Sequence[Row], width: int) -> list[Column]:
    names = [tuple(row[number][:300] for row in headers if row[number]) for number in range(width)]
    lowest = [own[-1] if own else "" for own in names]
    seen: dict[str, int] = {}
    repeats = [seen[name] for number, name in enumerate(lowest) if name and seen.setdefault(name, number) != number]
    groups: list[list[str]] = [[] for _ in names]
    for row in headers[:-1]:
        # Labels that are centred over their groups do not say where the groups begin.
        if repeats and not any(row.cells[: min(repeats) + 1]):
            continue
        label = ""
        for number in range(width):
            if label and not row[number]:
                groups[number].append(label)
            label = row[number][:300] or label
    return [Column(number, own, tuple(groups[number])) for number, own in enumerate(names)]


def _containing(words: str, columns: Sequence[Column]) -> list[Column]:
    """Whole words win over parts of words, and then the same case wins over another."""
    shapes = [(_WORD_START, _WORD_END), (_WORD_START, "")] + [("", "")] * (len(words) > 3)
    for start, end in shapes:
        for flags in (re.NOFLAG, re.I):
            pattern = re.compile(f"(?i:{_NOT_NEGATED}){start}{re.escape(words)}{'(?![0-9])' + end}", flags)
            if found := [column for column in columns if pattern.search(column.heading)]:
                return found
    return []


def matching(wanted: str, columns: Sequence[Column], title: str = "") -> list[Column]:
    """The columns that fit best. Words that no header has may come from the file's title."""
    wanted = " ".join(wanted.split())
    for same in (str, str.casefold, plain):
        lowest = [column for column in columns if same(wanted) in map(same, column.names[-1:])]
        found = lowest or [column for column in columns if same(wanted) in map(same, column.groups + column.names)]
        if found and same(wanted):
            return found
    spelt = re.fullmatch(r"(?:[Cc]olumn )?([A-Z]{1,3})", wanted)
    lettered = [column for column in columns if spelt and letter(column.number) == spelt[1]]
    if lettered:
        rivals = [column for column in columns if wanted in re.findall(r"[^\W_]+", column.heading)]
        return lettered + [column for column in rivals if column not in lettered]
    found, narrowed = list(columns), False
    for word in wanted.split():
        if fitting := set(_containing(word, columns)):
            found, narrowed = [column for column in found if column in fitting], True
        elif not _containing(word, [Column(0, (title,))]):
            return []
    return found if narrowed else []


def choices(among: Sequence[Column], columns: Sequence[Column]) -> str:
    """For each of `among`, a text that picks it alone from `columns`."""

    def unique(column: Column) -> str:
        own = [name for name in column.names if not name.replace(".", "").isdigit()] or column.names
        options = [
            *own,
            *column.groups[::-1],
            *(f"{group} {name}" for group in (*column.groups, *own[:-1]) for name in own),
        ]
        fitting = (text for text in options if len(text) <= 70 and matching(text, columns) == [column])
        name = next(fitting, None)
        return (
            quoted(name) if name else f"`column {letter(column.number)}`" + f" ({quoted(column.heading)})" * bool(own)
        )

    return listing([unique(column) if place < 17 else "" for place, column in enumerate(among)])


def find_column(wanted: str, key: str, columns: Sequence[Column], file: str, origin: Origin, title: str = "") -> Column:
    found = matching(wanted, columns, title)
    if len(found) == 1:
        return found[0]
    problem = f"{len(found)} columns that match" if found else "no column that matches"
    options = choices(found or columns, columns)
    raise InputError(origin.says(f"{file} has {problem} {quoted(wanted)}; set `{key}` to one of {options}"))
