"""Unit-linked endowments on a fund with Merton's jumps, all different, beside QuantLib's puts for each month."""

import numpy as np
import polars as pl
from measuring import Runner, report, timed

# The fund earns the short rate, since QuantLib has no measure that keeps Merton's form under a risk premium.
SPEC = """\
version: 1
parameters: {fund: 1, guarantee: 1}
states: [alive, dead]
transitions:
  - {from: alive, to: dead, intensity: 0.0005 + exp(0.088 * age - 9.5)}
payments:
  - {name: death, type: transition, to: dead, amount: "max(fund * S, guarantee)"}
  - {name: survival, type: maturity, state: alive, amount: "max(fund * S, guarantee)"}
market:
  interest: {force: 0.03}
  assets:
    S: {spot: 1, volatility: 0.15, jumps: {model: merton, intensity: 0.4, mean: -0.2, std: 0.1}}
"""
RATE, VOLATILITY, INTENSITY, MEAN, STD = 0.03, 0.15, 0.4, -0.2, 0.1
TOLERANCE = 1e-5
DAYS = 360


class QuantLibPeer:
    """Its Python package prices Merton's model as Bates's with a variance that stays put."""

    def __init__(self) -> None:
        import QuantLib as ql

        self._ql, self._today = ql, ql.Date(1, 1, 2025)
        ql.Settings.instance().evaluationDate = self._today
        rate, dividend = (
            ql.YieldTermStructureHandle(ql.FlatForward(self._today, x, ql.Actual360())) for x in (RATE, 0)
        )
        spot, variance = ql.QuoteHandle(ql.SimpleQuote(1.0)), VOLATILITY**2
        process = ql.BatesProcess(rate, dividend, spot, variance, 1.0, variance, 1e-4, 0.0, INTENSITY, MEAN, STD)
        self._engine = ql.BatesEngine(ql.BatesModel(process))

    def _put(self, strike: float, days: int) -> float:
        ql = self._ql
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(self._today + days))
        option.setPricingEngine(self._engine)
        return float(option.NPV())

    def reserve(self, age: float, term: float, fund: float, guarantee: float) -> float:
        from scipy.integrate import simpson

        last = round(term * DAYS)
        days = np.append(np.arange(0, last - 15, 30), last)
        puts = np.array([max(guarantee / fund - 1, 0), *(self._put(guarantee / fund, int(day)) for day in days[1:])])
        years = days / DAYS
        rising = np.exp(0.088 * (age + years) - 9.5)
        alive = np.exp(-0.0005 * years - (rising - rising[0]) / 0.088)
        return fund * float(1 + simpson(alive * (0.0005 + rising) * puts, x=years) + alive[-1] * puts[-1])

    def hedge(self, age: float, term: float, fund: float, guarantee: float) -> float:
        """The money in the fund: the covariance of the reserve with its return, over the variance of that."""

        def moved(log_return: float) -> float:
            return self.reserve(age, term, fund * np.exp(log_return), guarantee)

        nodes, weights = np.polynomial.hermite_e.hermegauss(12)
        jumps, rates = MEAN + STD * nodes, INTENSITY * weights / weights.sum()
        changes, returns = np.array([moved(jump) for jump in jumps]) - moved(0), np.expm1(jumps)
        covariance = VOLATILITY**2 * (moved(1e-3) - moved(-1e-3)) / 2e-3 + rates @ (changes * returns)
        return float(covariance / (VOLATILITY**2 + rates @ returns**2))


def compare(runner: Runner) -> None:
    size, random = runner.size(100_000), np.random.default_rng(3)
    print(f"{size:,} unit-linked policies, to {TOLERANCE:g}")
    funds = np.round(random.uniform(5_000, 200_000, size), 2)
    policies = pl.DataFrame(
        {
            "age": np.round(random.uniform(30, 65, size), 6),
            "term": random.integers(5 * DAYS, 25 * DAYS, size) / DAYS,
            "fund": funds,
            "guarantee": np.round(funds * random.uniform(0.6, 1.4, size), 2),
        }
    )
    options = "--tolerance", str(TOLERANCE)
    runner.write("linked", SPEC, policies)
    reserve_seconds, found = runner.thiele("reserve", "linked", *options)
    hedge_seconds, hedge = runner.thiele("hedge", "linked", *options)

    peer, part = QuantLibPeer(), policies.head(100).rows()
    peer.reserve(*part[0])
    seconds, wanted = timed(lambda: [peer.reserve(*policy) for policy in part])
    runner.agree("the reserves", found["reserve"].head(len(part)), wanted, wanted, TOLERANCE)
    # The peer's hedge takes 15 reserves a policy, so it is checked on a few and left out of its time.
    own_hedges = _own_hedges(runner, policies)
    wanted = [peer.hedge(*policy) for policy in part[:8]]
    runner.agree("the hedges", own_hedges[:8], wanted, wanted, TOLERANCE)
    runner.agree("the book's hedge and the policies'", hedge["value"][0], own_hedges.sum(), own_hedges.sum(), TOLERANCE)
    report("QuantLib, for the reserves alone", seconds, len(part), size, reserve_seconds + hedge_seconds, 200)


def _own_hedges(runner: Runner, policies: pl.DataFrame) -> np.ndarray:
    """The command prints only their sum."""
    from thiele.solvers import books
    from thiele.specs.loading import read_spec

    contract = read_spec(runner.folder / "linked.yaml", headers=policies.columns).contract
    given = {each.name if each.name in contract.inputs else f"policy.{each.name}": each.to_numpy() for each in policies}
    batch = contract.policies(given, np.arange(policies.height))
    return books.value(contract, batch, tolerance=TOLERANCE, criterion="local").figures[1, 0]
