"""Times one unit-linked endowment in Merton's market, beside a sum of QuantLib's puts over monthly dates.

    python benchmarks/merton.py

The reserve and the hedge are timed within Python, as the peer is. `risk` and `backtest` are whole processes.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import QuantLib as ql
from scipy.integrate import simpson

from thiele import solvers, specs

SPEC = """\
policy: {age: 55, term: 10}
states: [alive, dead]
transitions:
  - {from: alive, to: dead, intensity: 0.0005 + 0.000075858 * 1.09144 ** age}
payments:
  - {name: death, type: transition, to: dead, amount: "max(S, exp(0.01 * t))"}
  - {name: survival, type: maturity, state: alive, amount: "max(S, exp(0.01 * t))"}
market:
  interest: {force: 0.03}
  assets:
    S: {spot: 1, drift: 0.07, volatility: 0.15, jumps: {model: merton, intensity: 0.4, mean: -0.2, std: 0.1}}
"""
TOLERANCE, ROUNDS = 1e-6, 25


def quantlib_reserve() -> Callable[[], float]:
    """Without the risk premium, under which the jumps are no longer Merton's. The engine is built beforehand."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual360())) for rate in (0.03, 0.0)]
    process = ql.BatesProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(1.0)), 0.0225, 1, 0.0225, 1e-4, 0, 0.4, -0.2, 0.1)
    engine = ql.BatesEngine(ql.BatesModel(process))

    def put(month: int) -> float:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, np.exp(0.01 * month / 12))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 30 * month))
        option.setPricingEngine(engine)
        return float(option.NPV())

    def reserve() -> float:
        years, puts = np.arange(121) / 12, np.array([0.0, *map(put, range(1, 121))])
        gompertz = 0.000075858 * 1.09144 ** (55 + years)
        alive = np.exp(-0.0005 * years - (gompertz - gompertz[0]) / np.log(1.09144))
        return float(1 + simpson(alive * (0.0005 + gompertz) * puts, x=years) + alive[-1] * puts[-1])

    return reserve


def medians(*tasks: Callable[[], object], rounds: int, calls: int = 1) -> list[float]:
    """The tasks take turns, so that a busy machine slows them all."""

    def seconds(task: Callable[[], object]) -> float:
        started = time.perf_counter()
        for _ in range(calls):
            task()
        return (time.perf_counter() - started) / calls

    timed = [[seconds(task) for task in tasks] for _ in range(rounds)]
    return [statistics.median(each) for each in zip(*timed, strict=True)]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "merton.yaml"
        path.write_text(SPEC)
        contract, peer = specs.load(path), quantlib_reserve()
        without_premium = specs.load(path, overrides={"market.assets.S.drift": 0.03})
        gap = abs(solvers.reserve(without_premium, tolerance=TOLERANCE).rows[0]["reserve"] / peer() - 1)
        print(f"without the risk premium, the reserves differ by {gap:.1e} of their size")

        def hedge() -> float:
            """The values of the hedge add up to the reserve, so one call gives both."""
            return sum(solvers.hedge(contract, tolerance=TOLERANCE).columns["value"])

        def command(*words: str) -> Callable[[], object]:
            line = [
                sys.executable,
                "-m",
                "thiele.cli",
                words[0],
                str(path),
                "--quiet",
                "--set=policy.count=1000",
                *words[1:],
            ]
            return lambda: subprocess.run(line, stdout=subprocess.DEVNULL, check=True)

        for calls, how in ((10, "ten calls at a time"), (1, "each call after the other's, on a cold cache")):
            theirs, ours = medians(peer, hedge, rounds=ROUNDS, calls=calls)
            print(f"{how}:\n  QuantLib, the reserve alone  {1000 * theirs:6.2f} ms")
            print(
                f"  Thiele, reserve and hedge    {1000 * ours:6.2f} ms, {theirs / ours:.1f} times as fast (target: 5)"
            )
        risk, backtest = medians(command("risk"), command("backtest", "--rebalance=daily", "--paths=20000"), rounds=3)
        print(f"thiele risk                  {risk:6.2f} s (target: 2)")
        print(f"thiele backtest, daily       {backtest:6.2f} s (target: 20)")
    return int(gap > 10 * TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
