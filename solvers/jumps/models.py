"""Turns the jump models of a spec into laws, and refuses parameters that make no sense."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Array
from thiele.contracts.errors import InputError, Origin
from thiele.contracts.expressions.evaluation import evaluate, explain
from thiele.contracts.expressions.tree import Formula
from thiele.contracts.market import Jumps
from thiele.solvers.jumps.families import Merton, NormalInverseGaussian, TemperedStable
from thiele.solvers.jumps.law import Atoms, JumpLaw, Tail, no_jumps
from thiele.solvers.jumps.written import written_law

_Rule = tuple[Callable[[float], bool], str]

_NOT_NEGATIVE: _Rule = (lambda value: value >= 0, "it cannot be negative")
_POSITIVE: _Rule = (lambda value: value > 0, "it must be positive")
_PROBABILITY: _Rule = (lambda value: 0 <= value <= 1, "give a probability from 0 to 1")
_ANY: _Rule = (lambda value: True, "")
_LOG_JUMP: _Rule = (
    lambda value: abs(value) <= 50,
    "give a jump of the log price from -50 to 50 (-0.2 is a fall of 18%)",
)
_SPREAD: _Rule = (lambda value: 0 <= value <= 5, "give a spread of the log price from 0 to 5 (0.1 is about 10%)")

# A normal law any narrower cannot be told from a single size in double precision.
_NARROWEST = 1e-9


def law_of(jumps: Jumps, values: Mapping[str, Array]) -> JumpLaw:
    """The real-world law before any `scale`, for inputs that are single numbers."""
    law = _MODELS[jumps.model](_Parameters(jumps, values))
    law.require_moment(1)
    return law


@dataclass(frozen=True)
class _Parameters:
    jumps: Jumps
    values: Mapping[str, Array]

    @property
    def origin(self) -> Origin:
        return (self.jumps.scale or self.jumps).origin

    def place(self, key: str) -> Origin:
        formulas = self.jumps.parameters[key]
        return formulas[0].origin if formulas else self.jumps.origin

    def one(self, key: str, rule: _Rule) -> float:
        return self._checked(self.jumps.parameters[key][0], rule)

    def several(self, key: str, rule: _Rule) -> list[float]:
        return [self._checked(formula, rule) for formula in self.jumps.parameters[key]]

    def limit(self, key: str, default: float) -> float:
        """An end of the support, which may be infinite or left out."""
        formulas = self.jumps.parameters.get(key)
        return self.one(key, _ANY) if formulas and not formulas[0].tree.equals(default) else default

    def _checked(self, formula: Formula, rule: _Rule) -> float:
        tree = formula.tree
        value = float(tree.value if tree.op == "number" else evaluate(tree, self.values).item())
        if not math.isfinite(value):
            raise InputError(formula.origin.says(explain(tree, self.values)))
        holds, remedy = rule
        if not holds(value):
            raise InputError(formula.origin.says(f"it is {value:g}; {remedy}"))
        return value


def _merton(given: _Parameters) -> JumpLaw:
    intensity, mean, std = (
        given.one("intensity", _NOT_NEGATIVE),
        given.one("mean", _LOG_JUMP),
        given.one("std", _SPREAD),
    )
    if intensity and std > _NARROWEST * abs(mean):
        return Merton(intensity, mean, std, origin=given.origin)
    return _atoms([mean], [intensity], given.origin)


def _kou(given: _Parameters) -> JumpLaw:
    intensity, share = given.one("intensity", _NOT_NEGATIVE), given.one("up_probability", _PROBABILITY)
    down = Tail(given.one("down_rate", _POSITIVE), given.place("down_rate"), "give a down_rate")
    up = Tail(given.one("up_rate", _POSITIVE), given.place("up_rate"), "give an up_rate")
    return _tempered(intensity * (1 - share) * down.decay, intensity * share * up.decay, -1.0, down, up, given.origin)


def _discrete(given: _Parameters) -> JumpLaw:
    intensity = given.one("intensity", _NOT_NEGATIVE)
    sizes, shares = given.several("sizes", _LOG_JUMP), given.several("probabilities", _PROBABILITY)
    place, total = given.place("probabilities"), math.fsum(shares)
    if len(sizes) != len(shares):
        raise InputError(place.says(f"there are {len(shares)} for {len(sizes)} sizes; give one for each size"))
    if abs(total - 1) > 1e-9:
        raise InputError(place.says(f"they add up to {total:.10g}; make them add up to 1"))
    return _atoms(sizes, [intensity * share for share in shares], given.origin)


def _variance_gamma(given: _Parameters) -> JumpLaw:
    sigma, nu, theta = given.one("sigma", _NOT_NEGATIVE), given.one("nu", _POSITIVE), given.one("theta", _ANY)
    # The two mean sizes multiply to this, which gives the smaller without cancelling.
    product = sigma * sigma * nu / 2
    larger = math.hypot(theta * nu / 2, math.sqrt(product)) + abs(theta * nu / 2)
    smaller = product / larger if larger else 0.0
    sizes = (larger, smaller) if theta < 0 else (smaller, larger)
    remedy = "lower sigma, nu or the size of theta, to take the rate at which large jumps die out, now {:.4g},"
    down, up = (Tail(1 / size, given.place("nu"), remedy.format(1 / size)) if size else Tail() for size in sizes)
    return _tempered(bool(sizes[0]) / nu, bool(sizes[1]) / nu, 0.0, down, up, given.origin)


def _nig(given: _Parameters) -> JumpLaw:
    alpha, delta = given.one("alpha", _POSITIVE), given.one("delta", _NOT_NEGATIVE)
    beta = given.one("beta", (lambda beta: abs(beta) < alpha, f"it must lie between -alpha and alpha ({alpha:g})"))
    if not delta:
        return no_jumps(given.origin)
    down = Tail(alpha + beta, given.place("alpha"), "take alpha + beta")
    up = Tail(alpha - beta, given.place("alpha"), "take alpha - beta")
    return NormalInverseGaussian(alpha, beta, delta, origin=given.origin, down=down, up=up)


def _cgmy(given: _Parameters) -> JumpLaw:
    weight, index = (
        given.one("c", _NOT_NEGATIVE),
        given.one("y", (lambda y: -20 <= y < 2, "give -20 up to, but not, 2")),
    )
    down = Tail(given.one("g", _POSITIVE), given.place("g"), "give a g")
    up = Tail(given.one("m", _POSITIVE), given.place("m"), "give an m")
    return _tempered(weight, weight, index, down, up, given.origin)


def _density(given: _Parameters) -> JumpLaw:
    low, high = given.limit("low", -math.inf), given.limit("high", math.inf)
    if low >= high:
        raise InputError(given.place("high").says(f"it is {high:g}; it must be above low ({low:g})"))
    return written_law(given.jumps.parameters["density"][0], given.values, low, high, given.origin)


def _atoms(sizes: list[float], rates: list[float], origin: Origin) -> Atoms:
    moves = np.logical_and(sizes, rates)
    return Atoms(np.array(sizes)[moves], np.array(rates)[moves], origin=origin)


def _tempered(down_weight: float, up_weight: float, index: float, down: Tail, up: Tail, origin: Origin) -> JumpLaw:
    if not (down_weight or up_weight):
        return no_jumps(origin)
    down, up = down if down_weight else Tail(), up if up_weight else Tail()
    return TemperedStable(down_weight, up_weight, index, origin=origin, down=down, up=up)


_MODELS: dict[str, Callable[[_Parameters], JumpLaw]] = {
    "merton": _merton,
    "kou": _kou,
    "discrete": _discrete,
    "variance-gamma": _variance_gamma,
    "nig": _nig,
    "cgmy": _cgmy,
    "density": _density,
}
