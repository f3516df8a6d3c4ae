"""Times today's hedge from years of daily prices, in a nonlinear model with a hidden factor.

    python benchmarks/filtering.py [--rounds N]

Each figure is a whole `thiele hedge` process. Beside each run it times `python -c "import scipy.integrate"`, as a
measure of the machine: `imports` is the ratio of the two. Exits with 1 if a target is missed.
"""

import argparse
import csv
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from thiele.solvers.hidden.filters import belief_of
from thiele.specs import load

SPEC = """\
version: 1
policy: {term: TERM}
states: [alive, dead]
factors:
  x: {start: 0, start_std: 0.3, drift: -0.3 * x - 0.2 * x ^ 3, volatility: 0.4, observed: false}
correlations:
  - {between: [S, x], value: 0.5}
transitions:
  - {from: alive, to: dead, intensity: 0.02 * exp(x)}
payments:
  - {type: transition, to: dead, amount: S}
  - {type: maturity, state: alive, amount: "max(S, GUARANTEE)"}
market:
  interest: {force: 0.02}
  assets:
    S: {spot: 100, drift: 0.05 + 0.05 * sin(x), volatility: 0.2}
"""
DAYS, YEARS_LEFT = 252, 10
# The options of each criterion, and the most seconds that twenty years may take.
CASES = {"martingale": ([], 5.0), "local": (["--tolerance", "0.01"], 15.0)}


def write_case(folder: Path, years: int) -> list[str]:
    """A history drawn from the model, and a guarantee at its last price with the same time left to run."""
    random, step = np.random.default_rng(0), 1 / DAYS
    factor, prices = 0.3 * random.standard_normal(), [100.0]
    for shared, own in random.standard_normal((years * DAYS, 2)) * step**0.5:
        prices.append(prices[-1] * np.exp((0.05 + 0.05 * np.sin(factor) - 0.2**2 / 2) * step + 0.2 * shared))
        factor += (-0.3 * factor - 0.2 * factor**3) * step + 0.4 * (0.5 * shared + 0.75**0.5 * own)
    spec, history = folder / f"{years}.yaml", folder / f"{years}.csv"
    spec.write_text(SPEC.replace("TERM", str(years + YEARS_LEFT)).replace("GUARANTEE", f"{prices[-1]:.2f}"))
    history.write_text("time,S\n" + "".join(f"{day / DAYS:.10f},{price:.4f}\n" for day, price in enumerate(prices)))
    return [str(spec), "--history", str(history)]


def timed(command: list[str]) -> tuple[float, float, str]:
    """Wall time, CPU time and what it printed."""
    before, started = os.times(), time.perf_counter()
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    wall, after = time.perf_counter() - started, os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system, printed


def filter_seconds(files: list[str], rounds: int) -> float:
    """Within Python, where its growth with the history is not hidden by the valuation."""
    contract = load(files[0], history=files[-1])
    return min(timeit.repeat(lambda: belief_of(contract, priced=False).mean, number=1, repeat=rounds))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = max(parser.parse_args().rounds, 1)
    thiele = shutil.which("thiele", path=Path(sys.executable).parent) or "thiele"
    peer, is_missed = [sys.executable, "-c", "import scipy.integrate"], False
    print(f"{'criterion':12}{'years':>6}{'wall':>9}{'CPU':>7}{'target':>8}{'imports':>9}{'units':>11}{'error':>10}")
    with tempfile.TemporaryDirectory() as folder:
        inputs = {years: write_case(Path(folder), years) for years in (10, 20, 40)}
        for criterion, (options, target) in CASES.items():
            for years, files in inputs.items():
                command = [thiele, "hedge", *files, "--criterion", criterion, *options, "--format", "csv", "--quiet"]
                walls, cpus, tables, peers = zip(
                    *((*timed(command), timed(peer)[0]) for _ in range(rounds)), strict=True
                )
                seconds, cpu = statistics.median(walls), statistics.median(cpus)
                ratio, row = seconds / statistics.median(peers), next(csv.DictReader(tables[0].splitlines()))
                limit = f"{target:g}" if years == 20 else ""
                figures = f"{float(row['units']):11.6f}{float(row['error']):10.1e}"
                print(f"{criterion:12}{years:6}{seconds:9.2f}{cpu:7.2f}{limit:>8}{ratio:9.1f}{figures}")
                is_missed |= years == 20 and seconds > target
        for years in (20, 80, 320):
            print(f"the filter alone, {years} years: {filter_seconds(write_case(Path(folder), years), rounds):.2f} s")
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
