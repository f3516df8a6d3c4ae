"""What happens at each node: transitions, regime switches, interest and running payments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.expressions.tree import TIME, Formula
from thiele.contracts.payments import Annuity, TransitionPayment
from thiele.solvers.chain.dates import is_dated
from thiele.solvers.factors.grid.space.kinks import Kinks, Sampling
from thiele.solvers.factors.grid.space.lattice import Lattice
from thiele.solvers.factors.scene import Scene
from thiele.solvers.factors.system import System


@dataclass(frozen=True)
class Coupling:
    """`moves` are a source row, a target row (None for a state without a reserve) and an intensity.

    `switches` are a source and a target among the joint regimes, and an intensity.
    """

    rows: int
    discount: Floats
    moves: Sequence[tuple[int, int | None, Floats]]
    switches: Sequence[tuple[int, int, Floats]]

    def __call__(self, values: Floats) -> Floats:
        """The axes of `values` are the channel, the row, and the lattice's."""
        change = -self.discount * values
        for source, target, rate in self.moves:
            change[:, source] += rate * ((0.0 if target is None else values[:, target]) - values[:, source])
        for source, target, rate in self.switches:
            change[:, :, source] += rate * (values[:, :, target] - values[:, :, source])
        return change

    def transposed(self, weights: Floats) -> Floats:
        change = -self.discount * weights
        for source, target, rate in self.moves:
            change[:, source] -= (flow := rate * weights[:, source])
            if target is not None:
                change[:, target] += flow
        for source, target, rate in self.switches:
            change[:, :, source] -= (flow := rate * weights[:, :, source])
            change[:, :, target] += flow
        return change

    @cached_property
    def without_chain(self) -> "Coupling":
        return Coupling(1, self.discount, (), self.switches)

    @cached_property
    def _rates(self) -> list[Floats]:
        return [self.discount, *(rate for _, _, rate in (*self.moves, *self.switches))]

    def equals(self, other: "Coupling") -> bool:
        return all(map(np.array_equal, self._rates, other._rates))


def rate_formulas(system: System) -> list[Formula]:
    contract = system.contract
    formulas = [each.intensity for each in contract.transitions]
    formulas += [each.amount for each in contract.payments if not is_dated(each)]
    formulas += [formula for each in system.regimes for formula in each.dynamics_formulas()]
    return [*formulas, contract.market.interest] if isinstance(contract.market.interest, Formula) else formulas


def rates_vary(system: System) -> bool:
    """Between the system's breaks."""
    deferred = any(isinstance(each, TransitionPayment) and each.frequency for each in system.contract.payments)
    on_curve = not isinstance(system.contract.market.interest, Formula)
    return deferred or on_curve or any(TIME in formula.names for formula in rate_formulas(system))


class Rates:
    """The rows are the live states."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice, self._system = lattice, lattice.system
        self._kinks = Kinks(lattice, rate_formulas(lattice.system), positive=True)
        self._row_of = {state: row for row, state in enumerate(lattice.system.model.live_states)}
        self._known: Coupling | None = None

    def at(self, years: float, running: Sequence[int]) -> tuple[Coupling, list[tuple[int, int, Floats]]]:
        """The coupling, the same object while it stays the same; and the running payments' position, row and rate."""
        sampling = self._kinks.sampling(years)
        scene = self._system.at(years, sampling.levels)
        moves = [
            (self._row_of[each.source], self._row_of.get(each.target), sampling.average(intensity))
            for each, intensity in zip(self._system.contract.transitions, scene.intensities, strict=True)
            if each.source in self._row_of and each.source != each.target
        ]
        discount, switches = sampling.average(scene.discount_rate), list(self._switches(scene, sampling))
        coupling = Coupling(len(self._row_of), discount, moves, switches)
        if self._known is None or not coupling.equals(self._known):
            self._known = coupling
        flows = [(index, row, sampling.average(rate)) for index in running for row, rate in self._flows(scene, index)]
        return self._known, flows

    def _switches(self, scene: Scene, sampling: Sampling) -> Iterator[tuple[int, int, Floats]]:
        joints = self._system.joint_regimes
        for regimes in self._system.regimes:
            for switch, intensity in zip(regimes.switches, scene.switch_intensities(regimes), strict=True):
                rate = self._lattice.spread(sampling.average(intensity))
                for source, joint in enumerate(joints):
                    if joint[regimes.name] == switch.source:
                        yield source, joints.index(joint | {regimes.name: switch.target}), rate[source]

    def _flows(self, scene: Scene, index: int) -> Iterator[tuple[int, Floats]]:
        payment, transitions = self._system.contract.payments[index], self._system.contract.transitions
        amount = scene.of(payment.amount)
        if isinstance(payment, Annuity):
            yield from ((self._row_of[state], amount) for state in payment.states)
        elif isinstance(payment, TransitionPayment):
            for each in payment.transitions:
                yield self._row_of[transitions[each].source], amount * scene.intensities[each]
