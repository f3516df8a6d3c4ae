"""Yield curves, from text or workbooks."""

import math
import re

import numpy as np

from thiele.contracts.curves import Curve
from thiele.contracts.errors import InputError
from thiele.specs.files.cells.decoding import read_bytes
from thiele.specs.files.cells.grid import quoted, read_grid
from thiele.specs.files.columns import plain
from thiele.specs.files.curves.discounts import log_discounts, smith_wilson
from thiele.specs.files.curves.finding import read_quotes
from thiele.specs.files.curves.quotes import Quotes
from thiele.specs.files.sources import CurveSource, FileLog

_MOST_PAR_RATES = 2000
_KINDS = {
    "discount": r"discount( factors?)?$|discount factors?|dfs?|(bond |zcb )?prices?|diskontfaktor",
    "forward": r"forwards?|fwd",
    "par": r"par|swaps?",
}


def read_curve(source: CurveSource, log: FileLog) -> Curve:
    file, kind = str(source.file), source.kind or "spot"
    grid = read_grid(read_bytes(source.file, source.origin, log), file, source.sheet, source.origin)
    found = read_quotes(grid, source, log)
    _check_conventions(found, source)
    (_check_factors if kind == "discount" else _check_rates)(found, source)
    quotes = [quote for quote in found.quotes if quote.years > 0]
    if kind == "par" and len(quotes) > _MOST_PAR_RATES:
        raise found.frame.refuse(f"has over {_MOST_PAR_RATES:,} par rates; give fewer, or give spot rates")
    years, values = np.array([quote[:2] for quote in quotes]).T
    logs = log_discounts(years, values, kind, source.compounding)
    for quote, log_discount in zip(quotes, logs, strict=True):
        if not abs(log_discount) < 500:
            problem = f"no discount factor fits the quote {quote.value:g} at {quote.years:g} years; check it and `kind`"
            raise grid.error(quote.row, problem)
    curve = _extrapolated(Curve(years, logs), source)
    what = "discount factors" if kind == "discount" else f"{kind} rates, {source.compounding} compounding,"
    shown = dict.fromkeys([0, len(years) // 2, len(years) - 1])
    log.notes.append(
        f"{file}: {grid.form}; {found.reading}; {what} in {found.unit or 'decimal'} form for {years[0]:.4g} to "
        f"{years[-1]:.4g} years; {', '.join(f'{values[at]:.6g} at {years[at]:.4g}' for at in shown)}; "
        f"{'Smith-Wilson' if curve.tail else 'flat forward'} past {curve.nodes[-1]:.4g} years"
    )
    return curve


def _check_conventions(found: Quotes, source: CurveSource) -> None:
    """Stops a default from standing where the file says otherwise."""
    frame, heading = found.frame, plain(found.heading)
    names = {name for column in frame.columns for name in column.names}
    if source.kind is None and not re.search(r"\b(spot|zero)\b", heading):
        for kind, words in _KINDS.items():
            if re.search(rf"\b({words})\b", heading):
                raise frame.refuse(f"has the header {quoted(found.heading)}; set `kind: {kind}`, or `kind: spot`")
        if names >= {"1 Yr", "10 Yr"} or any(re.fullmatch("DGS[0-9]+", name) for name in names):
            advice = "set `kind: par` and `compounding: half-yearly`, or `kind: spot`"
            frame.warn(None, f"it is read as spot rates, but the US Treasury's yields are par yields; {advice}")
    if source.kind == "forward" and (start := found.quotes[0]).years == 0 and start.value:
        problem = "a forward rate runs up to its maturity, so none belongs at 0; label each by the end of its period"
        raise frame.grid.error(start.row, problem)
    said = f"{frame.title} {found.heading} {' '.join(found.quotes[0].row.cells)}"
    if source.kind == "forward" and "instantaneous" in said.lower():
        frame.warn(None, "each instantaneous forward rate is taken to hold from the maturity before; prefer spot rates")
    if source.compounding != "continuous" and source.kind != "discount" and re.search(r"(?i:continuous)|SV_C_YM", said):
        frame.warn(None, f"its rates seem to compound continuously, but `compounding` is {source.compounding}")


def _check_rates(found: Quotes, source: CurveSource) -> None:
    frame = found.frame
    lowest, highest = (pick(found.quotes, key=lambda quote: quote.value) for pick in (min, max))
    odd = highest if highest.value > -3 * lowest.value else lowest
    size = max(highest.value, -3 * lowest.value)  # rates go much further above zero than below it
    decimal = found.unit or any("UFR" in row.cells for row in frame.headers)
    problem = f"the rate at {odd.years:.4g} years is read as {odd.value:g}, which is {100 * odd.value:g}%"
    if not decimal and size > 0.3:
        remedy = "set `unit: percent` if the file is in percent, or `unit: decimal` if this is meant"
        factors = 0 < lowest.value < found.quotes[0].value <= 1.1 and found.quotes[0].value > 0.9
        raise frame.grid.error(odd.row, f"{problem}; {remedy}{', or `kind: discount` for factors' * factors}")
    if size >= 1 or (not decimal and size > 0.15):
        frame.warn(odd.row, f"{problem}; check it, and `unit`")
    if source.unit == "percent" and 0 < size < 0.001 and found.quotes[-1].years >= 5:
        frame.warn(odd.row, f"{problem}; if the file holds decimals, remove `unit: percent`")


def _check_factors(found: Quotes, source: CurveSource) -> None:
    for years, value, row in found.quotes:
        if years == 0 and value != 1:
            raise found.frame.grid.error(row, f"the discount factor at maturity 0 is {value:g}; it must be 1")
        if value <= 0 or not -0.2 * years - 0.01 < -math.log(value) < years + 0.01:
            problem = (
                f"{value:g} is no discount factor for {years:.4g} years; check `kind`, and `unit` if it is per 100"
            )
            raise found.frame.grid.error(row, problem)


def _extrapolated(curve: Curve, source: CurveSource) -> Curve:
    rule = source.extrapolation
    if rule is None:
        return curve

    def refuse(problem: str) -> InputError:
        return InputError(source.origin.says(f"smith-wilson: {problem}"))

    if not -0.05 <= rule.ufr <= 0.3:
        raise refuse(f"`ufr` is {rule.ufr:g}; give a decimal from -0.05 to 0.3, such as 0.0345 for 3.45%")
    if not 0.001 <= rule.alpha <= 5:
        raise refuse(f"`alpha` is {rule.alpha:g}; give a speed from 0.001 to 5, such as 0.12")
    liquid = curve.nodes <= (math.inf if rule.last_liquid is None else rule.last_liquid + 1e-9)
    if not 0 < liquid.sum() <= 2500:
        raise refuse(f"{liquid.sum()} quotes of {source.file} are liquid; set `last_liquid` to keep from 1 to 2,500")
    extended = smith_wilson(curve.nodes[liquid], curve.log_discounts[liquid], rule)
    if extended is None:
        raise refuse("the discount factors would turn negative; raise `alpha`")
    return extended
