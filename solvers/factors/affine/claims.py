"""What each payment pays, as a product of two affine functions: an amount, and how often it falls due."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.contracts.expressions.tree import Formula
from thiele.contracts.payments import Maturity, Payment, TransitionPayment
from thiele.contracts.policies import ELAPSED
from thiele.solvers.chain.mesh import INSTANT, Mesh
from thiele.solvers.chain.points import Points
from thiele.solvers.factors.affine.coefficients import Coefficients
from thiele.solvers.factors.affine.transforms import riccati
from thiele.solvers.factors.affine.transforms.exponents import Exponents


@dataclass(frozen=True)
class Claim:
    """It arises in some `steps`: at their starts if `is_dated`, and else on their nodes.

    `amount` has the axes entry, node and step, and `rates` has the live state before those. With a `delay`, it is
    paid at the end of one of so many periods a year, and the price of that bond is still to be applied.
    """

    payment: int
    steps: Ints
    amount: Floats
    rates: Floats
    is_dated: bool
    delay: float | None = None


class Claims:
    def __init__(self, affine: Coefficients, accuracy: float) -> None:
        self._affine, self._system, self._accuracy = affine, affine.system, accuracy
        self._model = affine.system.model

    def _delay(self, payment: Payment) -> float | None:
        if self._affine.rate_moves and isinstance(payment, TransitionPayment) and payment.frequency:
            return self._system.number(payment.frequency)
        return None

    @cached_property
    def delays(self) -> list[float]:
        """The frequencies of the payments that wait for a period's end while interest moves."""
        return sorted({delay for payment in self._model.contract.payments if (delay := self._delay(payment))})

    @cached_property
    def degree(self) -> int:
        """The highest power of the factors in a payment."""
        contract, names = self._model.contract, self._affine.names
        degrees = [0]
        for payment in contract.payments:
            paid_on = payment.transitions if isinstance(payment, TransitionPayment) else ()
            moves = any(contract.transitions[each].intensity.names.intersection(names) for each in paid_on)
            degrees.append(moves + (not payment.amount.names.isdisjoint(names)))
        return max(degrees)

    def _period_end(self, delay: float, years: Floats) -> Floats:
        elapsed = self._system.policy.column(ELAPSED)
        return np.ceil((elapsed + years) * delay - INSTANT / 1000) / delay - elapsed

    def period_ends(self, delay: float) -> Floats:
        first, last = self._period_end(delay, np.array([self._system.start, self._system.horizon]))
        return np.asarray(first + np.arange(round((last - first) * delay) + 1) / delay)

    @cached_property
    def _bonds(self) -> Exponents:
        affine, interest = self._affine, self._model.contract.market.interest
        assert isinstance(interest, Formula)
        mesh = affine.mesh([interest], max(self.period_ends(delay)[-1] for delay in self.delays) + 10 * INSTANT)
        return riccati.solve(
            affine, mesh, lambda years: affine.discount_rate(affine.points(years)), self._accuracy, order=0, keep=True
        )

    def bond(self, delay: float, years: Floats) -> Floats:
        """The log of its price, less that at the interest of today's levels, as an affine function."""
        return self._bonds.between(years, np.maximum(self._period_end(delay, years), years))

    def on(self, mesh: Mesh, points: Points, intensities: Sequence[Floats], *, after: float = -1.0) -> Iterator[Claim]:
        """`points` are the nodes of the mesh, at today's levels. Dates up to `after` are left out."""
        model, affine = self._model, self._affine
        row_of = {state: row for row, state in enumerate(model.live_states)}
        for index, (payment, dates) in enumerate(zip(model.contract.payments, model.dates, strict=True)):
            if dates:
                due = (dates.years > after) & (dates.years <= mesh.start[-1] + 2 * INSTANT)
                steps, here = mesh.step_at(dates.owner[due], dates.years[due]), dates.years[None, due]
                amount = affine.of(payment.amount, affine.points(here, dates.time[None, due])) * dates.share[due]
            else:
                assert not isinstance(payment, Maturity)
                running = model.payable(payment, points)
                steps = np.flatnonzero(running.any(axis=0))
                inside = affine.points(points.years[:, steps])
                amount = affine.of(payment.amount, inside, running[:, steps])
            if not steps.size:
                continue
            rates = np.zeros((len(row_of), *amount.shape))
            if isinstance(payment, TransitionPayment):
                for each in payment.transitions:
                    rates[row_of[model.contract.transitions[each].source]] += intensities[each][..., steps]
                if payment.frequency and self._system.discounted:
                    years = np.stack([model.paid_at(payment, inside), inside.years])
                    paid, fixed = affine.frozen.log_discount(mesh.owner[steps], years)
                    amount *= np.exp(paid - fixed)
            else:
                rates[[row_of[state] for state in payment.states], 0] = 1.0
            yield Claim(index, steps, amount, rates, dates is not None, self._delay(payment))
