"""Takes reserves back through the steps, or the weights of a few of them forward."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.factors.grid.time.equation import Entry, Equation, Step, awaits_a_bond
from thiele.solvers.factors.grid.time.schedule import Period
from thiele.solvers.factors.grid.time.stepping import Stepper


@dataclass(frozen=True)
class Reserves:
    """`values` by channel, row and node; and the price of a bond for each date that a payment may be waiting for."""

    values: Floats
    bonds: dict[float, Floats]


class Backward:
    """There is a channel for each payment, or one for their sum; if `gross`, of their absolute amounts."""

    def __init__(self, equation: Equation, *, by_payment: bool = False, gross: bool = False) -> None:
        self._equation, self._by_payment, self._gross = equation, by_payment, gross
        self._stepper, self._bond_stepper, self._has_bonds = Stepper(), Stepper(), awaits_a_bond(equation.system)
        channels = len(equation.system.contract.payments) if by_payment else 1
        self.at_horizon = Reserves(np.zeros((channels, equation.rows, *equation.lattice.shape)), {})

    def through(self, steps: Sequence[Step]) -> Floats:
        """The reserves just after the payments and resets of the first day."""
        reserves = self.at_horizon
        for step in reversed(steps):
            reserves = self.step(reserves, step)
        return reserves.values

    def step(self, reserves: Reserves, step: Step) -> Reserves:
        """Both reserves are those just after any payments and resets."""
        equation, values, bonds = self._equation, reserves.values, reserves.bonds
        if step.meets:
            values = equation.reset(values, step.meets) + self.summed(equation.dues(step.meets), values.shape)
            bonds = {paid: equation.reset(bond, step.meets) for paid, bond in bonds.items()}
        motion, coupling, flows = equation.during(step)
        if self._has_bonds:
            flows, bonds = self._discounted(flows, bonds, step)
        income = self.summed(flows, values.shape)
        return Reserves(self._stepper.back(values, motion, coupling, income, step.end - step.start), bonds)

    def summed(self, entries: Iterable[Entry], shape: tuple[int, ...]) -> Floats:
        total = np.zeros(shape)
        for index, row, amount in entries:
            total[index * self._by_payment, row] += np.abs(amount) if self._gross else amount
        return total

    def _discounted(
        self, flows: list[Entry], bonds: dict[float, Floats], step: Step
    ) -> tuple[list[Entry], dict[float, Floats]]:
        """The flows at their worth when they arise, and the bonds at the step's start."""
        dates = {index: self._equation.paid_at(index, (step.start + step.end) / 2) for index, _, _ in flows}
        later = {paid: bonds[paid] if paid in bonds else self._bond(paid, step) for paid in dates.values() if paid}
        earlier = {paid: self._bond_step(bond, step) for paid, bond in later.items()}
        prices = {index: (later[paid] + earlier[paid])[0, 0] / 2 for index, paid in dates.items() if paid}
        return [(index, row, rate * prices.get(index, 1.0)) for index, row, rate in flows], earlier

    def _bond(self, paid: float, step: Step) -> Floats:
        """At the end of the step, before any resets. Its date is later where the cover ends within a period."""
        system, bond = self._equation.system, np.ones((1, 1, *self._equation.lattice.shape))
        beyond = replace(system, model=replace(system.model, start=np.array([step.end]), horizon=np.array([paid])))
        resets = dict(beyond.resets)
        for end, start in pairwise(sorted({step.end, paid, *resets}, reverse=True)):
            period = Period(start, end, resets=resets.get(start, ()))
            count = math.ceil((end - start - INSTANT) * 4) * self._equation.lattice.lines[0].level
            for later, earlier in pairwise(period.times(count)[::-1].tolist()):
                bond = self._bond_step(bond, Step(earlier, later, period, None))
            bond = self._equation.reset(bond, period)
        return bond

    def _bond_step(self, bond: Floats, step: Step) -> Floats:
        motion, coupling, _ = self._equation.during(step)
        return self._bond_stepper.back(bond, motion, coupling.without_chain, 0.0, step.end - step.start)


def forward(equation: Equation, steps: Sequence[Step], weights: Floats) -> Floats:
    """What each payment adds to some weighted sums of the first day's reserves. Its cost does not grow with theirs."""
    stepper, worths = Stepper(), np.zeros((len(weights), len(equation.system.contract.payments)))

    def collect(entries: Iterable[Entry], weights: Floats) -> None:
        for index, row, amount in entries:
            worths[:, index] += (weights[:, row] * amount).sum(axis=(1, 2, 3))

    for step in steps:
        motion, coupling, flows = equation.during(step)
        weights, of_income = stepper.forward(weights, motion, coupling, step.end - step.start)
        collect(flows, of_income)
        if step.meets:
            collect(equation.dues(step.meets), weights)
            weights = equation.reset(weights, step.meets, transposed=True)
    return worths
