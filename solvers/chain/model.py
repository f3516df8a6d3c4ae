"""A contract and a batch of policies as functions of time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Array, Bools, Floats, Ints
from thiele.contracts.contract import Contract
from thiele.contracts.expressions.queries import may_wiggle
from thiele.contracts.expressions.tree import TIME, Formula
from thiele.contracts.payments import Maturity, Payment, TransitionPayment
from thiele.contracts.policies import ELAPSED, TERM, Policies
from thiele.solvers.chain.accumulated import Accumulated
from thiele.solvers.chain.breaks import break_times, steep_times
from thiele.solvers.chain.dates import Dates, due_dates, edges, is_dated, per_policy, window
from thiele.solvers.chain.mesh import INSTANT, Mesh, Times
from thiele.solvers.chain.points import Points

_WIDEST_STEP = 10.0
_WIDEST_WIGGLING_STEP = 0.2


@dataclass(frozen=True)
class Model:
    """Each policy is valued at `start` and followed to `horizon`, both in years from the valuation.

    Build one with `horizon.model_of`. `tail` bounds the share of the payments that a horizon for life leaves out.
    For `faults`, see `Points`.
    """

    contract: Contract
    policies: Policies
    start: Floats
    horizon: Floats
    tail: Floats
    faults: Floats | None = None

    def __len__(self) -> int:
        return len(self.policies)

    def take(self, which: Array | slice) -> "Model":
        policies = self.policies.take(which)
        return replace(
            self, policies=policies, start=self.start[which], horizon=self.horizon[which], tail=self.tail[which]
        )

    def points(self, owner: Ints, years: Floats) -> Points:
        return Points(self.policies, owner, years, faults=self.faults)

    def points_on(self, dates: Dates) -> Points:
        return Points(self.policies, dates.owner, dates.years, {TIME: dates.time}, self.faults)

    @cached_property
    def live_states(self) -> tuple[int, ...]:
        """The states from which a payment can still follow. All others have a reserve of 0."""
        live: set[int] = set()
        transitions = self.contract.transitions
        for payment in self.contract.payments:
            if isinstance(payment, TransitionPayment):
                live.update(transitions[each].source for each in payment.transitions)
            else:
                live.update(payment.states)
        while before := {each.source for each in transitions if each.target in live} - live:
            live |= before
        return tuple(sorted(live)) or (0,)

    def in_force(self, points: Points) -> Bools:
        return (points.time >= 0) & (points.years < self.horizon[points.owner])

    def intensities(self, points: Points) -> list[Floats]:
        """One array for each transition. Nothing happens before issue or from the horizon on."""
        used = self.in_force(points)
        return [points.of(each.intensity, used, signed=False) for each in self.contract.transitions]

    def payable(self, payment: Payment, points: Points) -> Bools:
        """Whether an undated payment is running."""
        assert not isinstance(payment, Maturity)
        running = self.in_force(points)
        if payment.start or payment.stop:
            start, stop = window(payment, self.policies)
            running &= (points.time >= start[points.owner]) & (points.time < stop[points.owner])
        return running

    def paid_at(self, payment: Payment, points: Points) -> Floats:
        """When an amount that is fixed at these points is paid, in years from the valuation."""
        if not (isinstance(payment, TransitionPayment) and payment.frequency):
            return points.years
        frequency = points.raw(payment.frequency.tree)
        period_end: Floats = np.ceil(points.time * frequency - INSTANT / 1000) / frequency
        return np.maximum(period_end - points.values[ELAPSED], points.years)

    @cached_property
    def dates(self) -> tuple[Dates | None, ...]:
        """For each payment, its due dates if it has any."""
        return tuple(
            due_dates(payment, self.policies, self.start, self.horizon) if is_dated(payment) else None
            for payment in self.contract.payments
        )

    def short_rate(self, points: Points) -> Floats:
        interest = self.contract.market.interest
        return points.of(interest) if isinstance(interest, Formula) else interest.forward(points.years)

    def log_discount(self, owner: Ints, years: Floats) -> Floats:
        """The log of the discount factor from each policy's start."""
        interest = self.contract.market.interest
        if not isinstance(interest, Formula):
            return interest.log_discount(years) - interest.log_discount(self.start)[owner]
        if TIME in interest.names:
            accumulated: Floats = self._accumulated_interest(owner, years)[0]
            return -accumulated
        return self.points(owner, years).of(interest) * (self.start[owner] - years)

    @cached_property
    def _accumulated_interest(self) -> Accumulated:
        def rates(owner: Ints, years: Floats) -> Floats:
            return np.broadcast_to(self.short_rate(self.points(owner, years)), (1, *years.shape))

        at_horizon = self.points(np.arange(len(self)), self.horizon)
        end = np.max([self.horizon, *(self.paid_at(each, at_horizon) for each in self.contract.payments)], axis=0)
        return Accumulated(rates, self.market_mesh((), end))

    def market_mesh(self, formulas: Iterable[Formula], end: Floats, times: Iterable[Times] = ()) -> Mesh:
        """Steps from the start to `end`, within which interest and the formulas are smooth."""
        interest, formulas, times = self.contract.market.interest, list(formulas), list(times)
        if isinstance(interest, Formula):
            formulas.append(interest)
        else:
            nodes = interest.nodes[interest.nodes < end.max()]
            times.append((np.repeat(np.arange(len(self)), len(nodes)), np.tile(nodes, len(self))))
        varying = {formula.tree: formula for formula in formulas if TIME in formula.names}
        times += break_times(varying.values(), self.policies, self.start, end)
        wiggles = any(may_wiggle(tree, TIME) for tree in varying)
        mesh = Mesh.through(self.start, end, times).no_wider_than(_WIDEST_WIGGLING_STEP if wiggles else _WIDEST_STEP)
        steep = steep_times(varying.values(), self.policies, mesh)
        return Mesh.through(self.start, end, [(mesh.owner, mesh.start), *steep]) if steep else mesh

    def mesh(self, times: Iterable[Times] = ()) -> Mesh:
        """Steps onto `times`, the issue, every payment date, birthday and curve node, and every jump of a formula."""
        contract = self.contract
        times = [*times, (np.arange(len(self)), -self.policies.column(ELAPSED))]
        for payment, dates in zip(contract.payments, self.dates, strict=True):
            if dates is not None:
                times.append((dates.owner, dates.years))
            elif not isinstance(payment, Maturity):
                times += edges(payment, self.policies, self.start, self.horizon)
        formulas = [each.intensity for each in contract.transitions]
        formulas += [payment.amount for payment in contract.payments if not is_dated(payment)]
        formulas += [formula for asset in contract.market.assets for formula in asset.dynamics_formulas()]
        return self.market_mesh(formulas, self.horizon, times)

    def likely_steps(self) -> float:
        """Roughly the size of the largest policy's mesh."""
        frequencies = [each.frequency for each in self.contract.payments if not isinstance(each, Maturity)]
        a_year = max((per_policy(each, self.policies).max() for each in frequencies if each), default=0.0)
        return float(2 + (a_year + 0.5) * (self.horizon - self.start).max())

    @property
    def is_for_life(self) -> Bools:
        return np.isinf(self.policies.column(TERM))
