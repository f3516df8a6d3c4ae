"""How many times sooner the method `simulation` reaches a given error than plain simulation of policies.

    python benchmarks/simulation.py

Both run on one core. Plain simulation's time is scaled to the method's error, as its standard error falls with the root
of the work. It is spared its estimate of the step bias, in both time and error; the method is not.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from thiele import specs
from thiele.solvers.factors import sampling
from thiele.solvers.factors.building import system_of
from thiele.solvers.factors.protocol import Answer, Request
from thiele.solvers.factors.sampling import plain
from thiele.solvers.factors.system import System

SPECS = {
    "disability, three factors": """\
policy: {age: 40, term: 20}
states: [active, disabled, dead]
factors:
  cycle: {start: 1, drift: 0.5 * (1 - cycle), volatility: 0.4 * sqrt(cycle)}
  trend: {start: 0, drift: -0.01, volatility: 0.03}
  r: {start: 0.02, drift: 0.2 * (0.03 - r), volatility: 0.008}
correlations:
  - {between: [cycle, r], value: -0.3}
transitions:
  - {from: active, to: disabled, intensity: 0.03 * cycle}
  - {from: disabled, to: active, intensity: 0.6 / (1 + cycle)}
  - {from: [active, disabled], to: dead, intensity: 0.00005 * 1.1 ** age * exp(trend)}
payments:
  - {name: income, type: annuity, state: disabled, amount: 1}
market:
  interest: {force: r}
""",
    "pension, two factors": """\
policy: {age: 65, term: 40}
states: [alive, dead]
factors:
  trend: {start: 0, drift: -0.015, volatility: 0.03}
  r: {start: 0.02, drift: 0.2 * (0.03 - r), volatility: 0.05 * sqrt(r)}
transitions:
  - {from: alive, to: dead, intensity: 0.00002 * 1.1 ** age * exp(trend)}
payments:
  - {name: pension, type: annuity, state: alive, amount: 1, frequency: annual}
market:
  interest: {force: r}
""",
    "ratchet with dynamic lapses": """\
policy: {age: 55, term: 10}
states: [active, lapsed, dead]
factors:
  base: {start: 1, reset: {frequency: annual, value: "max(base, S)"}}
transitions:
  - {from: active, to: lapsed, intensity: 0.1 * S / (S + base)}
  - {from: active, to: dead, intensity: 0.00002 * 1.1 ** age}
payments:
  - {name: death, type: transition, to: dead, amount: "max(base - S, 0)"}
  - {name: maturity, type: maturity, state: active, amount: "max(base - S, 0)"}
market:
  interest: {force: 0.03}
  assets:
    S: {spot: 1, volatility: 0.18}
""",
}
TARGET = 50


def timed(solve: Callable[[System, Request], Answer], system: System) -> tuple[float, float, float]:
    """The reserve in the first state, its error and the seconds of processor time."""
    started = time.process_time()
    answer = solve(system, Request(states=[0]))
    return answer.figures[0, 0, 0], answer.errors[0, 0, 0], time.process_time() - started


def main() -> int:
    disagree = False
    for name, spec in SPECS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "spec.yaml"
            path.write_text(spec)
            contract = specs.load(path)
        system = system_of(contract, contract.policy)
        ours, error, seconds = timed(sampling.solve, system)
        theirs, plain_error, plain_seconds = timed(partial(plain.solve, with_bias=False), system)
        sooner = plain_seconds * (plain_error / error) ** 2 / seconds
        print(name)
        print(f"  plain simulation  {theirs:10.6f} ± {plain_error:.1e} in {plain_seconds:.2f} s")
        print(f"  Thiele            {ours:10.6f} ± {error:.1e} in {seconds:.2f} s, {sooner:,.0f} times sooner")
        disagree |= abs(ours - theirs) > 4 * (error + plain_error)
    print(f"target: {TARGET} times sooner")
    return int(disagree)


if __name__ == "__main__":
    sys.exit(main())
