"""The payments as sources of Thiele's equation on the joint chain, and the reserves that they lead to."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.payments import Annuity, TransitionPayment
from thiele.solvers.chain.mesh import INSTANT, Mesh
from thiele.solvers.factors.regimes.joint import Joint, Rates
from thiele.solvers.ode.algebra import following, node_values, product, run_back
from thiele.solvers.ode.rules import Rules


class Payments(Rates):
    """Discounting is part of the flow, so every value is in the money of its own day."""

    def __init__(self, joint: Joint, mesh: Mesh, rules: Rules) -> None:
        super().__init__(joint, mesh, rules)
        self.chain = self.flow(self.moving)
        self._bonds: dict[float, Floats] = {}

    def undated(self) -> Iterator[tuple[int, Annuity | TransitionPayment, Floats]]:
        """Each continuous or transition payment, after its position, and what its amount is worth when it arises."""
        system = self.joint.system
        for index, (payment, dates) in enumerate(zip(system.contract.payments, system.model.dates, strict=True)):
            if dates is None and isinstance(payment, Annuity | TransitionPayment):
                worth = self.arranged(self.scene.of(payment.amount, system.model.payable(payment, self.scene.points)))
                is_delayed = isinstance(payment, TransitionPayment) and payment.frequency and system.discounted
                yield index, payment, worth * self._bond(payment) if is_delayed else worth

    def _bond(self, payment: Annuity | TransitionPayment) -> Floats:
        """The price of 1 at the end of the running period."""
        system, mesh = self.joint.system, self.mesh
        assert payment.frequency
        if (often := system.number(payment.frequency)) not in self._bonds:
            regimes = self.flow(np.zeros_like(self.moving[:, :, :1, :1]))
            paid_at = system.model.paid_at(payment, system.model.points(mesh.owner, mesh.start + mesh.width / 2))
            closes = paid_at < mesh.start + mesh.width + 4 * INSTANT
            carry = regimes.carry[0]
            at_end = np.where(
                closes, 1.0, following(run_back(carry * ~closes, carry.sum(axis=1, keepdims=True) * closes))
            )
            self._bonds[often] = node_values(self.rules, regimes.generator, at_end[None], backward=True, signed=True)[
                :, :, 0
            ]
        return self._bonds[often]

    def _rate(self, payment: Annuity | TransitionPayment, worth: Floats, steps: slice) -> Floats:
        """What it pays in each joint state, per unit of node weight."""
        row_of, worth = self.joint.row_of, worth[..., steps] * self.mesh.width[steps]
        rates = np.zeros((*worth.shape[:2], len(row_of), worth.shape[2]))
        if isinstance(payment, Annuity):
            rates[:, :, [row_of[state] for state in payment.states]] = worth[:, :, None]
        else:
            for index in payment.transitions:
                source = self.joint.system.contract.transitions[index].source
                rates[:, :, row_of[source]] += worth * self.intensities[index][..., steps]
        return rates.reshape(len(rates), -1, 1, rates.shape[-1])

    @cached_property
    def gains(self) -> Floats:
        """What each step pays, valued at its start: by rule, joint state, payment and step."""
        joint, system, mesh = self.joint, self.joint.system, self.mesh
        payments = system.contract.payments
        gains = np.zeros((len(self.rules.parts), joint.regime_count, len(joint.row_of), len(payments), len(mesh)))
        for index, (payment, dates) in enumerate(zip(payments, system.model.dates, strict=True)):
            if dates is not None and len(dates.share) and not isinstance(payment, TransitionPayment):
                points = system.model.points_on(dates)
                for name, level in joint.levels.items():
                    points = points.with_value(name, level[:, 0])
                amounts = points.of(payment.amount) * dates.share + np.zeros((joint.regime_count, 1))
                step = mesh.step_at(dates.owner, dates.years)
                due = [np.bincount(step, each, len(mesh)) for each in amounts]
                for state in payment.states:
                    gains[:, :, joint.row_of[state], index] = due
        by_row = gains.reshape(len(gains), -1, len(payments), len(mesh))
        for index, payment, worth in self.undated():
            if (running := np.flatnonzero(worth.any(axis=(0, 1)))).size:
                steps = slice(running[0], running[-1] + 1)
                paid = product(self.chain.within[..., steps], self._rate(payment, worth, steps))
                by_row[:, :, index, steps] = self.chain.integral(paid)[:, :, 0]
        return by_row

    @cached_property
    def reserves(self) -> Floats:
        """By node, regime, live state and step."""
        rates = np.zeros_like(self.chain.within[:, :, :1])
        for _, payment, worth in self.undated():
            rates += self._rate(payment, worth, slice(None))
        at_start = run_back(self.chain.carry[0], self.gains[0].sum(axis=1, keepdims=True))
        return self.chain.reserves_within(at_start, rates).reshape(
            len(rates), self.joint.regime_count, -1, len(self.mesh)
        )
