"""A file of events: when, which transition, and how many policies made it."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.contracts.errors import Origin
from thiele.specs.files.cells.grid import Grid, Row, quoted
from thiele.specs.files.cells.numbers import is_missing
from thiele.specs.files.columns import Column, columns_under
from thiele.specs.files.days import DATE
from thiele.specs.files.frames import Frame
from thiele.specs.files.layout import frame_of, has_content
from thiele.specs.files.observations.clocks import CLOCK, TIME, Clock, clock_of, grid_of, is_datum
from thiele.specs.files.sources import FileLog

# Each in order of preference.
_NAMES = ("transition|event|(transition|event) (name|type)", "name", "type")
_SIZES = ("size", "count|number|n|policies|lives|deaths")
_FORM = f"{CLOCK}, a column `name` with the transition, and `size` unless each row is one policy"


@dataclass(frozen=True, eq=False)
class EventList:
    """`readings` are those of the clock, ascending."""

    origin: Origin
    clock: Clock
    readings: Floats
    lines: Ints
    names: list[str]
    sizes: list[float]


def read_events(path: Path, log: FileLog) -> EventList:
    """A file with headers alone says that nothing has happened."""
    grid = grid_of(path, log)
    header = _header(grid)
    origin = Origin(grid.file, header.line)
    if not any(has_content(row) for row in grid.rows if row.line > header.line):
        log.notes.append(f"{grid.file}: {grid.form}; no events")
        return EventList(origin, Clock(Column(0, ()), False), np.zeros(0), np.zeros(0, dtype=np.int64), [], [])
    frame = frame_of(grid, Origin(grid.file), log, is_datum, _FORM, header)
    clock, (name,), size = clock_of(frame), _column(frame, _NAMES), _column(frame, _SIZES)
    timed = clock.read(frame, size)
    rows = [row for _, row in timed]
    lines = [row.line for row in rows]
    _refuse_lost_rows(frame, set(lines), name, clock)
    for each in [] if size else [each for each in frame.numeric if each not in (clock.column, name)]:
        frame.warn(header, f"{each.shown} is not read, so each row is one policy; if it counts them, head it `size`")
    sizes = _sizes(frame, size[0], rows) if size else [1.0] * len(rows)
    span = f"{clock.shown(timed[0][0])} to {clock.shown(timed[-1][0])}"
    log.notes.append(f"{grid.file}: {grid.form}; {sum(sizes):g} transitions in {len(rows):,} rows, {span}")
    readings = np.array([time for time, _ in timed], dtype=float)
    return EventList(origin, clock, readings, np.array(lines), [row[name.number] for row in rows], sizes)


def _header(grid: Grid) -> Row:
    for row in grid.rows[:300]:
        columns = columns_under([row], len(row.cells))
        if all(any(each.is_named(words) for each in columns) for words in (f"{DATE}|{TIME}", "|".join(_NAMES))):
            return row
    raise grid.error(next((row for row in grid.rows if any(row.cells)), None), f"headers are missing; give {_FORM}")


def _column(frame: Frame, vocabularies: tuple[str, ...]) -> list[Column]:
    """One or none."""
    preferred = ([each for each in frame.columns if each.is_named(vocabulary)] for vocabulary in vocabularies)
    found = next(filter(None, preferred), [])
    if len(found) > 1:
        raise frame.grid.error(frame.headers[-1], f"{found[0].shown} and {found[1].shown} mean the same; keep one")
    return found


def _refuse_lost_rows(frame: Frame, timed: set[int], name: Column, clock: Clock) -> None:
    for row in frame.rows:
        if row.line in timed and not row[name.number]:
            raise frame.grid.error(row, f"{name.shown} is blank; name the transition")
        if row.line not in timed and not is_missing(row[name.number]):
            cell, noun = row[clock.column.number], "date" if clock.is_dated else "time in years"
            problem = f"{quoted(cell) if cell else 'a blank'} is not a {noun}; say when this happened"
            raise frame.grid.error(row, f"{clock.column.shown}: {problem}")
        if row.line not in timed and is_datum(row[clock.column.number][:1]):
            raise frame.grid.error(row, f"{quoted(row[clock.column.number])} is not an event; give {_FORM}")


def _sizes(frame: Frame, column: Column, rows: list[Row]) -> list[float]:
    sizes = frame.numbers(column, rows)
    for row, size in zip(rows, sizes, strict=True):
        if row[column.number] and not size >= 0:
            problem = f"{quoted(row[column.number])} is no count; give the policies that moved, or leave it blank for 1"
            raise frame.grid.error(row, f"{column.shown}: {problem}")
    return [1.0 if math.isnan(size) else size for size in sizes]
