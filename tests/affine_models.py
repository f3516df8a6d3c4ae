"""Small specs with affine factors, and their closed forms."""

import numpy as np
from references import life
from support import contract_of

from thiele.solvers.factors.building import system_of


def vasicek(name="r", start=0.02, speed=0.15, mean=0.035, volatility=0.01):
    return {name: {"start": start, "drift": f"{speed} * ({mean} - {name})", "volatility": volatility}}


def cir(name="r", start=0.02, speed=0.15, mean=0.035, volatility=0.05):
    return vasicek(name, start, speed, mean, f"{volatility} * sqrt({name})")


def vasicek_bond(term, start=0.02, speed=0.15, mean=0.035, volatility=0.01):
    """The price and its duration."""
    duration = -np.expm1(-speed * term) / speed
    convexity = volatility**2 * ((term - duration) / (2 * speed**2) - duration**2 / (4 * speed))
    return np.exp(mean * (duration - term) + convexity - duration * start), duration


def cir_bond(term, start=0.02, speed=0.15, mean=0.035, volatility=0.05):
    root = np.sqrt(speed**2 + 2 * volatility**2)
    fading = np.exp(-root * term)
    below = (root + speed) * (1 - fading) + 2 * root * fading
    duration = 2 * (1 - fading) / below
    level = 2 * speed * mean / volatility**2 * (np.log(2 * root / below) + (speed - root) * term / 2)
    return np.exp(level - duration * start), duration


def disability(payments, onset, recovery, deaths, **more):
    """`deaths` holds the intensity of the active and of the disabled."""
    moves = [
        ("alive", "ill", onset),
        ("ill", "alive", recovery),
        ("alive", "dead", deaths[0]),
        ("ill", "dead", deaths[1]),
    ]
    transitions = [{"from": source, "to": target, "intensity": rate} for source, target, rate in moves if rate]
    return life(payments, **more) | {"states": ["alive", "ill", "dead"], "transitions": transitions}


def system_for(spec, start=0.0, **overrides):
    contract = contract_of(spec, **overrides)
    return system_of(contract, contract.policy, start)


def assert_within(answer, wanted, relative=1e-8, at=(0, 0, 0)):
    """The figure is within its own error, and that is within the tolerance."""
    figure, error = answer.figures[at], answer.errors[at]
    assert np.all(np.abs(figure - wanted) <= error + 3e-14 * np.abs(wanted)), (figure, wanted, error)
    assert np.all(error <= relative * np.maximum(np.abs(wanted), answer.scales[at])), (figure, error)
