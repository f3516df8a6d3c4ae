"""Turns a file's figures into a table or a scale of improvement."""

from dataclasses import replace

import numpy as np

from thiele.contracts.errors import InputError
from thiele.contracts.tables import Improvement, Select, Table
from thiele.specs.files.sources import FileLog, ImprovementSource, TableSource
from thiele.specs.files.tables.checks import check_figures, check_keys, warn_of_doubts
from thiele.specs.files.tables.parts import ULTIMATE, Figure, Part, dense

_MOST_YEARS = 500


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


def _without_padding(select: list[Figure], ultimate: list[Figure], by_issue_age: bool) -> list[list[Figure]]:
    """Some life tables are filled out with zeros past their oldest age, which would make everyone immortal."""
    oldest = max((each for each in ultimate if each.value), default=None)
    if oldest is None or oldest.row < 95 or oldest.value < 0.3:
        return [select, ultimate]
    start = min((each.column for each in select), default=0)
    return [
        [each for each in select if each.value or each.row + by_issue_age * (each.column - start) <= oldest.row],
        [each for each in ultimate if each.row <= oldest.row],
    ]


def table_of(part: Part, source: TableSource, improvement: Improvement | None, log: FileLog) -> Table:
    kind = source.kind or part.kind or "probability"
    check_figures(part, kind, source)
    by_issue_age = (source.select_by or part.select_by) != "attained-age"
    select, ultimate = _split(part, by_issue_age)
    if kind == "probability" and part.rows == "age":
        select, ultimate = _without_padding(select, ultimate, by_issue_age)
    if kind == "survivors":
        select, ultimate = _from_survivors(part, select, ultimate, by_issue_age)
    first, _, rectangle = dense(ultimate)
    table = Table(
        part.file,
        first,
        rectangle[:, 0],
        "probability" if kind == "survivors" else kind,
        by_policy_year=part.rows == "policy year",
        nearest=source.age_basis == "nearest",
        uniform=source.interpolation == "uniform",
        beyond=source.beyond,
        improvement=improvement,
    )
    if select and source.select:
        first_age, _, rates = dense(select)
        table = replace(table, select=Select(first_age, rates, by_issue_age))
    check_keys(table, source, bool(select), log)
    warn_of_doubts(table, part, source, log)
    return table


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
