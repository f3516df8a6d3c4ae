"""What the insurer pays. Times are years from issue, and states and transitions are positions in the contract."""

from dataclasses import dataclass

from thiele.contracts.expressions.tree import Formula

# Of one payment of one policy: daily for a century is 36,500.
MOST_DATES = 200_000


@dataclass(frozen=True)
class Annuity:
    """`amount` a year while in one of `states`: continuously, or in `frequency` instalments a year."""

    name: str
    amount: Formula
    states: tuple[int, ...]
    frequency: Formula | None = None
    in_arrears: bool = False
    start: Formula | None = None
    stop: Formula | None = None


@dataclass(frozen=True)
class TransitionPayment:
    """`amount` on each of `transitions`: at once, or at the end of the period when there is a `frequency`."""

    name: str
    amount: Formula
    transitions: tuple[int, ...]
    frequency: Formula | None = None
    start: Formula | None = None
    stop: Formula | None = None


@dataclass(frozen=True)
class Maturity:
    """`amount` on each of `dates` if in one of `states`."""

    name: str
    amount: Formula
    states: tuple[int, ...]
    dates: tuple[Formula, ...]


Payment = Annuity | TransitionPayment | Maturity


def schedule_formulas(payment: Payment) -> tuple[Formula, ...]:
    """The formulas that say when it is paid. They depend on the policy, never on a clock or an asset."""
    if isinstance(payment, Maturity):
        return payment.dates
    return tuple(formula for formula in (payment.frequency, payment.start, payment.stop) if formula)
