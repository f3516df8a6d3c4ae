"""Times a ten-year Heston put on the grid, beside QuantLib's finite differences, each to a relative 1e-4.

    python benchmarks/heston.py

Thiele's time includes choosing its grid and estimating its error. QuantLib's is that of one solve, on the first grid
that meets the analytic price: once in its default proportions, and once in proportions tuned to this put.
"""

import sys
import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path

import QuantLib as ql
from merton import medians

from thiele import solvers, specs

TOLERANCE = 1e-4
ROUNDS = 5
YEARS, SPOT, STRIKE, RATE = 10, 100.0, 100.0, 0.0
# Fang and Oosterlee's parameters, under which the variance reaches zero.
VARIANCE, PULL, LEVEL, NOISE, CORRELATION = 0.0175, 1.5768, 0.0398, 0.5751, -0.5711

SPEC = f"""
version: 1
policy: {{term: {YEARS}}}
states: [open]
factors:
  v: {{start: {VARIANCE}, drift: {PULL} * ({LEVEL} - v), volatility: {NOISE} * sqrt(v)}}
correlations:
  - {{between: [S, v], value: {CORRELATION}}}
payments:
  - {{name: put, type: maturity, state: open, amount: "max({STRIKE} - S, 0)"}}
market:
  interest: {{force: {RATE}}}
  assets:
    S: {{spot: {SPOT}, volatility: sqrt(v)}}
"""

# Steps in time, nodes in price and nodes in variance.
SIZES = range(40, 341, 20)
GRIDS = {
    "default proportions": [(size, size, size // 2) for size in SIZES],
    "tuned to the answer": [(size // 4, size, size) for size in SIZES],
}


def quantlib_price(grid: tuple[int, int, int] | None = None) -> float:
    """Without a grid, the analytic price."""
    today = ql.Settings.instance().evaluationDate
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (RATE, 0.0))
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, VARIANCE, PULL, LEVEL, NOISE, CORRELATION))
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, STRIKE), ql.EuropeanExercise(today + 365 * YEARS))
    put.setPricingEngine(ql.FdHestonVanillaEngine(model, *grid) if grid else ql.AnalyticHestonEngine(model))
    return float(put.NPV())


def main() -> int:
    exact = quantlib_price()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "heston.yaml"
        path.write_text(SPEC)
        contract = specs.load(path)

    def price() -> dict[str, float]:
        return solvers.reserve(contract, method="grid", tolerance=TOLERANCE).rows[0]

    def error(found: float) -> float:
        return abs(found / exact - 1)

    def first_to_hold(family: list[tuple[int, int, int]]) -> tuple[int, int, int]:
        """The next must hold too, as an error that changes sign is small by chance."""
        holds = (error(quantlib_price(grid)) <= TOLERANCE for grid in family)
        return next((grid for grid, both in zip(family, pairwise(holds), strict=False) if all(both)), family[-1])

    grids = {name: first_to_hold(family) for name, family in GRIDS.items()}
    found = price()
    ours, *theirs = medians(price, *(partial(quantlib_price, grid) for grid in grids.values()), rounds=ROUNDS)
    print(f"Thiele    {ours:.3f} s, error {error(found['reserve']):.1e}, stated as {found['error'] / exact:.1e}")
    for (name, grid), seconds in zip(grids.items(), theirs, strict=True):
        print(f"QuantLib  {seconds:.3f} s, error {error(quantlib_price(grid)):.1e}, {name} {grid}")
        print(f"          Thiele is {seconds / ours:.1f} times as fast")
    print("target: 2, against the default proportions")
    return int(error(found["reserve"]) > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
