"""Thiele's equation on one lattice: its steps, and what happens on its dates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from thiele.contracts.arrays import Floats
from thiele.contracts.expressions.tree import TIME, Expr, Formula
from thiele.contracts.payments import TransitionPayment
from thiele.solvers.factors.grid.space.kinks import Kinks
from thiele.solvers.factors.grid.space.lattice import Lattice, applied
from thiele.solvers.factors.grid.time.motion import Motion, Motions
from thiele.solvers.factors.grid.time.rates import Coupling, Rates, rates_vary
from thiele.solvers.factors.grid.time.schedule import Period
from thiele.solvers.factors.system import Levels, System

# A payment's position, the row of the state that it is paid in, and its amount or rate.
Entry = tuple[int, int, Floats]


@dataclass(frozen=True)
class Step:
    """If it is the last of its period, the next period is what it `meets`."""

    start: float
    end: float
    period: Period
    meets: Period | None


def steps_of(periods: list[Period], counts: list[int], *, settling: bool) -> list[Step]:
    steps = []
    for period, following, count in zip(periods, periods[1:], counts, strict=False):
        times = period.settling_times(count) if settling else period.times(count)
        steps += [Step(start, end, period, None) for start, end in pairwise(times.tolist())]
        steps[-1] = replace(steps[-1], meets=following)
    return steps


def awaits_a_bond(system: System) -> bool:
    """Whether a payment that is made at the end of a period is discounted at a rate that the drivers move."""
    interest = system.contract.market.interest
    drivers = {*system.names, *system.joint_regimes[0]}
    is_random = system.discounted and isinstance(interest, Formula) and not drivers.isdisjoint(interest.names)
    return is_random and any(
        isinstance(each, TransitionPayment) and each.frequency for each in system.contract.payments
    )


def reset_levels(system: System, period: Period, levels: Levels) -> Levels:
    scene = system.at(period.start, levels)
    return {**levels, **{each.name: scene.of(each.reset.value) for each in period.resets if each.reset}}


class Equation:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.system = lattice, lattice.system
        self.rows = len(self.system.model.live_states)
        self._motions, self._rates, self._rates_vary = Motions(lattice), Rates(lattice), rates_vary(self.system)
        self._known_rates: tuple[Period, Coupling, list[Entry]] | None = None
        self._kinks: dict[tuple[Expr, ...], Kinks] = {}
        self._amounts: dict[Expr, Floats] = {}
        self._resets: dict[tuple[str, ...], sparse.csr_array] = {}
        self._discounts_waits = self.system.discounted and not awaits_a_bond(self.system)

    def during(self, step: Step) -> tuple[Motion, Coupling, list[Entry]]:
        """The equation in the middle of the step. Where `awaits_a_bond`, the wait for a payment is not discounted."""
        middle = (step.start + step.end) / 2
        if self._rates_vary or not self._known_rates or self._known_rates[0] is not step.period:
            coupling, flows = self._rates.at(middle, step.period.running)
            flows = [(index, row, rate * self._wait_discount(index, middle)) for index, row, rate in flows]
            self._known_rates = step.period, coupling, flows
        return self._motions.at(middle), self._known_rates[1], self._known_rates[2]

    def paid_at(self, index: int, years: float) -> float | None:
        """When a payment that arises at that time is made; None if at once."""
        payment = self.system.contract.payments[index]
        if not (isinstance(payment, TransitionPayment) and payment.frequency):
            return None
        return float(self.system.model.paid_at(payment, self.system.at(years, {}).points)[0])

    def _wait_discount(self, index: int, years: float) -> float:
        if not self._discounts_waits or (paid := self.paid_at(index, years)) is None:
            return 1.0
        now, then = self.system.model.log_discount(np.zeros(2, dtype=np.int64), np.array([years, paid]))
        return float(np.exp(then - now))

    def dues(self, period: Period, levels: Levels | None = None) -> Iterator[Entry]:
        """What is paid on its first day: averaged on the lattice, or else exactly at some levels."""
        for index, share in period.dues:
            payment = self.system.contract.payments[index]
            assert not isinstance(payment, TransitionPayment)
            if levels is None:
                amount = self._averaged(payment.amount, period.start)
            else:
                amount = self.system.at(period.start, levels).of(payment.amount)
            for state in payment.states:
                yield index, self.system.model.live_states.index(state), share * amount

    def _averaged(self, formula: Formula, years: float) -> Floats:
        if TIME in formula.names or formula.tree not in self._amounts:
            sampling = self._kinks_of([formula]).sampling(years)
            self._amounts[formula.tree] = sampling.average(self.system.at(years, sampling.levels).of(formula))
        return self._amounts[formula.tree]

    def _kinks_of(self, formulas: list[Formula]) -> Kinks:
        if (trees := tuple(formula.tree for formula in formulas)) not in self._kinks:
            self._kinks[trees] = Kinks(self.lattice, formulas, positive=False)
        return self._kinks[trees]

    def reset(self, values: Floats, period: Period, *, transposed: bool = False) -> Floats:
        """The reserves before the resets of its first day, from those after them."""
        if not period.resets:
            return values
        formulas = [each.reset.value for each in period.resets if each.reset]
        names = tuple(each.name for each in period.resets)
        if names not in self._resets or any(TIME in formula.names for formula in formulas):
            sampling = self._kinks_of(formulas).sampling(period.start)
            before = self.lattice.flat_levels if sampling.entries is None else sampling.levels
            moved = self.lattice.interpolation(reset_levels(self.system, period, before))
            self._resets[names] = sampling.average_rows(moved)
        return applied(self._resets[names].T if transposed else self._resets[names], values)
