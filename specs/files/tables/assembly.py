"""Turns a file's figures into a table, refusing those that cannot be what the spec takes them for."""

import re
from dataclasses import replace

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.errors import InputError
from thiele.contracts.tables import Improvement, Select, Table
from thiele.specs.files.sources import FileLog, ImprovementSource, TableKind, TableSource
from thiele.specs.files.tables.parts import ULTIMATE, Figure, Part, dense

_NEAREST = re.compile(r"\bANB\b|(?i:\bnearest\b)")
_MOST_YEARS = 500


def _check_range(part: Part, kind: TableKind, source: TableSource) -> None:
    lowest, highest = (pick(part.figures, key=lambda figure: figure.value) for pick in (min, max))
    if kind != "value" and lowest.value < 0:
        raise part.error(lowest, f"{lowest.value:g} is negative; correct it, or set `kind: value` if it is no rate")
    ceiling = 1 / source.scale if source.scale and source.scale_holds_unit else 1.0
    values = np.array([figure.value for figure in sorted(part.figures)])
    falling = len(values) > 2 and bool(np.all(np.diff(values) <= 0)) and values[-1] < values[0]
    if kind == "probability" and highest.value > ceiling:
        first = next(figure for figure in part.figures if figure.value > ceiling)
        remedy = "set `unit: per-mille` or `unit: percent` if that is its unit, or `kind` if it is something else"
        remedy = "set `kind: survivors` if these are numbers alive" if falling and values[0] >= 100 else remedy
        raise part.error(first, f"{first.value:g} is not a probability, which is at most 1; correct it, or {remedy}")
    if kind == "probability" and ceiling > 1 and values[-1] == 1:
        raise part.error(max(part.figures), "this 1 could close the table or not; give `unit` in place of `scale`")
    if source.kind is None and kind == "probability" and part.rows == "age" and len(values) > 2:
        if values[0] > 0.9 and np.median(values[: len(values) // 2]) > 0.5 and values[-1] < values[0]:
            raise part.error(
                min(part.figures),
                f"figures that start at {values[0]:g} and fall look like chances of survival; set `kind: survivors` "
                "for shares still alive, or `kind: probability` if they are indeed chances of leaving",
            )


def _deaths(part: Part, figures: list[Figure], following: dict[tuple[int, int], Figure]) -> list[Figure]:
    """One-year probabilities from each number alive and the one that follows it."""
    rates = []
    for figure in figures:
        later = following.get(figure[:2])
        if later and later.value > figure.value:
            raise part.error(later, f"the survivors rise from {figure.value:g} to {later.value:g}; check the column")
        if later and figure.value:
            rates.append(figure._replace(value=(figure.value - later.value) / figure.value))
    return rates


def _from_survivors(part: Part, select: list[Figure], ultimate: list[Figure], by_issue_age: bool) -> list[list[Figure]]:
    following = {(each.row - 1, ULTIMATE): each for each in ultimate}
    if select:
        last = max(each.column for each in select)
        years = last - min(each.column for each in select) + 1
        following |= {(each.row - (not by_issue_age), each.column - 1): each for each in select}
        following |= {(each.row - (years if by_issue_age else 1), last): each for each in ultimate}
    rates = [_deaths(part, figures, following) for figures in (select, ultimate)]
    if not rates[1] or (select and not rates[0]):
        raise part.error(min(part.figures), "survivors give a rate only for two ages in a row; give every age")
    return rates


def _split(part: Part, by_issue_age: bool) -> tuple[list[Figure], list[Figure]]:
    """The select figures, and the ultimate ones by attained age."""
    if part.columns is None:
        return [], [figure._replace(column=ULTIMATE) for figure in part.figures]
    first, last = min(each.column for each in part.figures), max(each.column for each in part.figures)
    select = [each for each in part.figures if each.column != last]
    if max((each.column for each in select), default=first) - first > _MOST_YEARS:
        raise part.error(max(select), f"there are over {_MOST_YEARS} select years; check the headers")
    later = last - first if by_issue_age and last != ULTIMATE else 0
    return select, [
        each._replace(row=each.row + later, column=ULTIMATE) for each in part.figures if each.column == last
    ]


def _looks_attained(select: Select, first: int, ultimate: Floats) -> bool:
    """Read by issue age, such a table has select rates above the ultimate ones, or far below for no good reason."""
    ages, years = select.figures.shape
    rows = select.first_age + np.arange(ages)
    rows = rows[(rows >= max(first, 40)) & (rows + years <= min(first + len(ultimate), 90))]
    latest = select.figures[rows - select.first_age, -1]
    same_row, same_age = ultimate[rows - first], ultimate[rows + years - 1 - first]
    if len(rows) < 5 or not np.all(np.diff(same_row) > 0):
        return False
    return bool(np.mean(latest > 1.001 * same_age) > 0.2 or (years > 1 and np.all(latest <= same_row)))


def table_of(part: Part, source: TableSource, improvement: Improvement | None, log: FileLog) -> Table:
    kind = source.kind or part.kind or "probability"
    _check_range(part, kind, source)
    by_issue_age = (source.select_by or part.select_by) != "attained-age"
    select, ultimate = _split(part, by_issue_age)
    if kind == "survivors":
        select, ultimate = _from_survivors(part, select, ultimate, by_issue_age)
    first, _, rectangle = dense(ultimate)
    figures = rectangle[:, 0]
    if kind == "probability" and (ones := np.flatnonzero(figures == 1)).size and not figures[ones[-1] + 1 :].any():
        figures = figures[: ones[-1] + 1]  # zeros that pad a table after it has closed
    table = Table(
        part.file,
        first,
        figures,
        "probability" if kind == "survivors" else kind,
        by_policy_year=part.rows == "policy year",
        nearest=source.age_basis == "nearest",
        uniform=source.interpolation == "uniform",
        beyond=source.beyond,
        improvement=improvement,
    )
    _check_keys(table, source, bool(select))
    if select and source.select:
        first_age, _, rates = dense(select)
        table = replace(table, select=Select(first_age, rates, by_issue_age))
    settled = source.select_by or part.select_by
    if table.select and not settled and (part.doubtful or _looks_attained(table.select, first, figures)):
        problem = "is read by issue age, but its rows may be attained ages; set `select_by` to say which"
        log.warnings.append(source.origin.says(f"{part.file} {problem}"))
    if source.ages_from_dates and source.age_basis is None and _NEAREST.search(part.description):
        problem = "is by age nearest birthday, but is read by age last birthday; set `age_basis: nearest` or `last`"
        log.warnings.append(source.origin.says(f"{part.file} {problem}"))
    if kind != "value" and len(ultimate) > 2 and np.isnan(figures).mean() > 0.5:
        problem = f"skips most {part.rows}s; if it is abridged, its figures are not for one year. Give a full table"
        log.warnings.append(source.origin.says(f"{part.file} {problem}"))
    return table


def _check_keys(table: Table, source: TableSource, has_select: bool) -> None:
    """A key that cannot apply is refused, never ignored."""
    rated = {"interpolation": table.uniform, "improvement": table.improvement, "beyond": table.beyond == "dead"}
    aged = {"age_basis": source.age_basis, "improvement": table.improvement, "select_by": has_select}
    for applies, keys, what in (
        (table.kind != "value", rated, "holds values, not rates"),
        (not table.by_policy_year, aged, "runs by policy year, not by age"),
        (has_select, {"select_by": source.select_by}, "has no select years"),
    ):
        if not applies and (key := next((key for key, given in keys.items() if given), None)):
            raise InputError(source.origin.says(f"{table.file} {what}, so this `{key}` does not apply; remove it"))


def improvement_of(part: Part, source: ImprovementSource, log: FileLog) -> Improvement:
    if part.rows != "age" or part.columns == "select":
        raise InputError(
            source.origin.says(f"{part.file} is no scale of improvement; give one by age, or age and year")
        )
    largest = max(part.figures, key=lambda figure: abs(figure.value))
    if abs(largest.value) >= (1 if part.unit else 0.2):
        problem = f"{largest.value:g} is too large for a year's improvement; write 0.015 for 1.5%, or set `unit`"
        raise part.error(largest, problem)
    years = [figure.column for figure in part.figures]
    if max(years) - min(years) > _MOST_YEARS:
        raise part.error(largest, f"the scale spans over {_MOST_YEARS} years; check its years")
    first_age, first_year, rates = dense(part.figures)
    if np.mean(rates < 0) > 0.5:
        problem = "is mostly negative, which makes the rates rise; an improvement is a positive figure"
        log.warnings.append(source.origin.says(f"{part.file} {problem}"))
    if part.columns and source.base_year < first_year - 1:
        problem = f"starts with the improvement into {first_year}; `base_year` cannot be before {first_year - 1}"
        raise InputError(source.origin.says(f"{part.file} {problem}"))
    return Improvement(part.file, source.base_year, first_age, rates, first_year if part.columns else None)
