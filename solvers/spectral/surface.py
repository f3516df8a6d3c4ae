"""One policy's discounted reserves as functions of the price, stepped back in time.

The chain and the price are independent, so a step multiplies each mode by the price's transform and mixes the states
by the chain's probabilities. Amounts that are not linked stay off the grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Complexes, Floats, Ints
from thiele.contracts.payments import Payment, TransitionPayment
from thiele.solvers.chain.model import Model
from thiele.solvers.chain.points import Points
from thiele.solvers.linked.dynamics import Rates
from thiele.solvers.ode.algebra import product, run_back
from thiele.solvers.ode.payments import Due, Expected, discount, payment_gains
from thiele.solvers.ode.rules import rules
from thiele.solvers.ode.steps import Steps
from thiele.solvers.spectral.frame import Frame, forward_of
from thiele.solvers.spectral.payoffs import payoff_modes

_BLOCK_NODES = 2**16


@dataclass(frozen=True)
class Position:
    """The modes at the start of a step, by state, measure and line: with and without the payments due then."""

    step: int
    before: Complexes
    after: Complexes


@dataclass(frozen=True)
class _Block:
    """Steps from `first` on: what each multiplies the modes by, and what it adds within it and at its start."""

    first: int
    propagators: Complexes
    within: Complexes
    due: Complexes


class Surface:
    """`step_of` holds the step that starts at each of the times, or the last step for a time past the horizon."""

    def __init__(self, model: Model, frame: Frame, times: Floats, nodes: int) -> None:
        self.model, self._frame, self._asset = model, frame, frame.dynamics.asset.name
        wanted = np.zeros(len(times), dtype=np.int64), times
        self.mesh = model.mesh([wanted])
        self.step_of: Ints = self.mesh.step_at(*wanted)
        self.steps = Steps(model, self.mesh, rules(nodes), model.live_states)
        gains = payment_gains(self.steps, self._unlinked, 1, by_payment=False).values[0].sum(axis=1, keepdims=True)
        self.constants: Floats = run_back(self.steps.carry[0], gains)[:, 0]
        self._shape = (len(model.live_states), len(frame.measures), *frame.grid.z.shape)
        self.position = Position(len(self.mesh), *np.zeros((2, *self._shape), dtype=complex))
        self._block: _Block | None = None

    def _unlinked(self, dues: Sequence[Due]) -> list[Expected]:
        amounts = (
            np.zeros(due.points.years.shape) if self._asset in due.formula.names else due.certain() for due in dues
        )
        return [Expected(amount[None]) for amount in amounts]

    def back_to(self, step: int) -> Position:
        """Move `position` back. It may be set to any that this has returned."""
        while self.position.step > step:
            current, block = self.position.step - 1, self._block
            if block is None or not 0 <= current - block.first < len(block.due):
                first = max(0, current + 1 - max(1, _BLOCK_NODES // self._frame.grid.size // self._shape[0]))
                block = self._block = self._prepare(np.arange(first, current + 1))
            later, row = self.position.before, current - block.first
            after = (self.steps.carry[0, :, :, current] @ later.reshape(len(later), -1).view(float)).view(complex)
            after = after.reshape(later.shape) * block.propagators[row] + block.within[row]
            self.position = Position(current, after + block.due[row, :, None, None], after)
        return self.position

    def discounted_modes(self, payment: Payment, points: Points) -> Complexes:
        forward = forward_of(self._frame.dynamics, self.model, points)
        modes = payoff_modes(self._frame.grid, payment.amount, self._asset, points, forward)
        return modes * discount(self.steps, payment, points)[:, None]

    def _prepare(self, some: Ints) -> _Block:
        frame, steps, mesh, model = self._frame, self.steps, self.mesh, self.model
        nodes = model.points(mesh.owner[some], steps.points.years[:, some])
        due = np.zeros((len(some), self._shape[0], self._shape[-1]), dtype=complex)
        paid = np.zeros((len(nodes.years), *due.shape), dtype=complex)
        for payment, dates in zip(model.contract.payments, model.dates, strict=True):
            if self._asset not in payment.amount.names:
                continue
            if dates is None:
                if (used := model.payable(payment, nodes)).any():
                    rates = product(steps.within[..., some], steps.rate_of(payment)[:, :, None, some])[:, :, 0]
                    weights = (rates * steps.rules.weights[0, :, None, None]).swapaxes(1, 2)[used]
                    paid[used] += weights[:, :, None] * self.discounted_modes(payment, nodes.take(used))[:, None]
                continue
            assert not isinstance(payment, TransitionPayment)
            rows = mesh.step_at(dates.owner, dates.years) - some[0]
            if (used := (rows >= 0) & (rows < len(some))).any():
                modes = dates.share[used, None] * self.discounted_modes(payment, model.points_on(dates).take(used))
                for state in steps.rows(payment.states):
                    np.add.at(due[:, state], rows[used], modes)

        at_start = frame.accumulated(mesh.start[some]).rows

        def propagators(years: Floats) -> Complexes:
            return frame.propagators(Rates(frame.accumulated(years).rows - at_start))

        within = np.zeros((len(some), *self._shape), dtype=complex)
        for years, modes in zip(nodes.years, paid, strict=True):
            if modes.any():
                within += modes[:, :, None, None] * propagators(years)[:, None]
        return _Block(int(some[0]), propagators(mesh.start[some] + mesh.width[some]), within, due)
