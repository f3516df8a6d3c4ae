"""Annuities, payments on transitions, and payments on dates."""

from collections.abc import Sequence

from thiele.contracts.contract import Transition
from thiele.contracts.expressions.tree import Formula, name, number
from thiele.contracts.payments import Annuity, Maturity, Payment, TransitionPayment
from thiele.contracts.policies import TERM
from thiele.specs.building.chain import States, label
from thiele.specs.building.scope import Scope
from thiele.specs.documents.nodes import Scalar
from thiele.specs.expressions.places import RUNNING
from thiele.specs.problems import Problems, closest, quoted, suggestion
from thiele.specs.schema.spec import AnnuityKeys, MaturityKeys, PaymentKeys, TransitionPaymentKeys

FREQUENCIES = {"continuous": None, "annual": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12}
_OTHER_WORDS = {"yearly": "annual", "semi-annual": "half-yearly", "semiannual": "half-yearly"}


def build_payments(
    entries: Sequence[PaymentKeys], states: States, transitions: Sequence[Transition] | None, scope: Scope
) -> tuple[Payment, ...]:
    """`transitions` is None if some could not be built."""
    payments: list[Payment] = []
    for title, keys in zip(_names(entries, scope.problems), entries, strict=True):
        amount = scope.formula(keys.amount, RUNNING)
        if isinstance(keys, MaturityKeys):
            dates = tuple(map(scope.formula, keys.at)) if keys.at else (Formula(name(TERM), keys.origin),)
            payments.append(Maturity(title, amount, states.find_all(keys.state), dates))
            continue
        assert isinstance(keys, AnnuityKeys | TransitionPaymentKeys)
        frequency, start, stop = (
            frequency_of(keys.frequency, scope),
            scope.optional(keys.start),
            scope.optional(keys.stop),
        )
        if stop and stop.tree.op == "name" and stop.tree.value == TERM:
            stop = None  # the default, which holds for life too
        if isinstance(keys, TransitionPaymentKeys):
            moves = _moves(keys, states, transitions)
            payments.append(TransitionPayment(title, amount, moves, frequency, start, stop))
            continue
        if keys.timing and keys.frequency is None:
            scope.problems.warn(keys.origin, "it is paid continuously, so `timing` has no effect; give a `frequency`")
        in_arrears = keys.timing == "arrears" and frequency is not None
        payments.append(Annuity(title, amount, states.find_all(keys.state), frequency, in_arrears, start, stop))
    return tuple(payments)


def _names(entries: Sequence[PaymentKeys], problems: Problems) -> list[str]:
    """A payment without a name is called by its type and its position."""
    names: dict[str, None] = {}
    titles = []
    for position, keys in enumerate(entries):
        title = label(keys.name, problems) if keys.name else f"{keys.type}-{position}"
        if title in names:
            problems.add((keys.name or keys).origin, f"another payment is named {quoted(title)}; rename one of them")
        names[title] = None
        titles.append(title)
    return titles


def frequency_of(source: Scalar | None, scope: Scope) -> Formula | None:
    if source is None:
        return None
    if source in FREQUENCIES:
        often = FREQUENCIES[source]
        return Formula(number(often), source.origin) if often else None
    is_a_word = source.replace("-", "").replace(" ", "").isalpha()
    if is_a_word and not set(scope.mentions(source)) & scope.binder.meanings.keys():
        meant = _OTHER_WORDS.get(source) or closest(source, [*FREQUENCIES, *scope.inputs])
        remedy = f"did you mean {quoted(meant)}?" if meant else f"{suggestion('', FREQUENCIES)}, or a number a year"
        scope.problems.add(source.origin, f"unknown frequency {quoted(source)}; {remedy}")
        return None
    return scope.formula(source)


def _moves(keys: TransitionPaymentKeys, states: States, transitions: Sequence[Transition] | None) -> tuple[int, ...]:
    targets, sources = states.find_all(keys.to), states.find_all(keys.sources or [])
    if transitions is None:
        return ()
    moves = {
        position: move
        for position, move in enumerate(transitions)
        if move.target in targets and (move.source in sources or not keys.sources)
    }
    if len(targets) == len(keys.to) and len(sources) == len(keys.sources or []):
        tell = states.problems.warn if moves else states.problems.add
        remedy = "add it to `transitions`, or check the states"
        entered, left = {move.target for move in moves.values()}, {move.source for move in moves.values()}
        for state in [state for state in keys.sources or [] if states.positions[state] not in left]:
            tell(state.origin, f"no transition leads from {quoted(state)} to {quoted(', '.join(keys.to))}; {remedy}")
        for state in [state for state in keys.to if states.positions[state] not in entered and (moves or not sources)]:
            tell(state.origin, f"no transition leads to {quoted(state)}; {remedy}")
    return tuple(moves)
