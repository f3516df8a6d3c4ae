"""The method `one-step`: the approximation of Biagini, Groll and Widenmann.

It takes the chance of being in state k as 1 - exp(-the integral of the intensity straight from j to k), and that of
being in j as the rest. So a reserve is a sum of reserves of chains with one live state, which `affine` values.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from thiele.contracts.expressions.tree import number, times
from thiele.contracts.payments import Payment, TransitionPayment
from thiele.solvers.factors import affine
from thiele.solvers.factors.affine.recognition import not_affine
from thiele.solvers.factors.drivers import own_formulas
from thiele.solvers.factors.protocol import Answer, Request
from thiele.solvers.factors.system import System
from thiele.solvers.ode.adaptive import NETTING


def refusal(system: System) -> str | None:
    return not_affine(system)


def solve(system: System, request: Request) -> Answer:
    contract, tolerance = system.contract, request.tolerance or affine.TOLERANCE
    kinds = 1 + request.slopes * len(system.names) + len(request.shocks)
    figures, errors, grosses = found = np.zeros((3, len(contract.states), kinds, len(contract.payments)))
    finer = replace(request, tolerance=max(NETTING * tolerance, 1e-12), by_payment=True, states=None)
    for state in range(len(contract.states)) if request.states is None else request.states:
        for part, origins in _parts(system, state):
            answer = affine.solve(part, finer)
            found[:, state] += (
                np.stack([answer.figures[0], answer.errors[0], answer.scales[0]]) @ np.eye(found.shape[-1])[origins]
            )
    if not request.by_payment:
        figures, errors, grosses = found.sum(axis=-1, keepdims=True)
    return Answer(figures, errors, np.maximum(np.abs(figures), NETTING * grosses), tolerance)


def simulate(system: System, request: Request) -> Answer:
    """The same approximation on random paths of the factors, as a check."""
    from thiele.solvers.factors.one_step.simulation import simulated

    return simulated(system, request)


def _parts(system: System, state: int) -> Iterator[tuple[System, list[int]]]:
    """Systems whose reserves add up to that of the state, and the payment that each of theirs stands for."""
    transitions = system.contract.transitions
    targets = sorted({each.target for each in transitions if each.source == state})
    shares = [(None, {state: 1.0 - len(targets)} | dict.fromkeys(targets, 1.0))]
    for target, weights in (*shares, *((target, {state: 1.0, target: -1.0}) for target in targets)):
        # Any other transition only brings its payments.
        moves = (
            replace(each, source=0, target=int((each.source, each.target) == (state, target))) for each in transitions
        )
        if payments := list(_weighted(system, weights)):
            contract = replace(
                system.contract,
                states=("live", "gone"),
                transitions=tuple(moves),
                payments=tuple(payment for _, payment in payments),
            )
            also = *system.also, *own_formulas(system.contract)
            yield replace(system, model=replace(system.model, contract=contract), also=also), [at for at, _ in payments]


def _weighted(system: System, weights: Mapping[int, float]) -> Iterator[tuple[int, Payment]]:
    """The payments of each state times its weight, as payments of state 0."""
    transitions = system.contract.transitions
    for index, payment in enumerate(system.contract.payments):
        for state in (each for each in weights if weights[each]):
            amount = replace(payment.amount, tree=times(number(weights[state]), payment.amount.tree))
            if isinstance(payment, TransitionPayment):
                if own := tuple(each for each in payment.transitions if transitions[each].source == state):
                    yield index, replace(payment, amount=amount, transitions=own)
            elif state in payment.states:
                yield index, replace(payment, amount=amount, states=(0,))
