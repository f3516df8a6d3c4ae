"""Averages a table of full information over a belief, by Gauss rules of growing size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.errors import PolicyError
from thiele.contracts.expressions.tree import number
from thiele.solvers.accuracy import require_accuracy
from thiele.solvers.hidden.filters import Belief
from thiele.solvers.hidden.seen import as_seen
from thiele.solvers.results import Result

Solve = Callable[[Contract], Result]

# The columns that are linear in the belief. `error` is that of the first one that a table has.
_FIGURES = ("reserve", "units", "probability", "present_value", "value", "amount")
_SIZES = (2, 3, 5, 8, 12)
_MOST_NODES = 64
# The gap between two rules is the error of the smaller, so it is many times that of the one that is used.
_AIMS, _ROUGH_AIM = {"ode": 1e-8, "affine": 1e-8}, 1e-3


def seen_at(contract: Contract, levels: Mapping[str, float]) -> Contract:
    """Every factor is observed, and these are known to be at those levels."""
    seen = as_seen(contract)
    factors = tuple(
        replace(each, start=replace(each.start, tree=number(levels[each.name])), start_std=None)
        if each.name in levels
        else each
        for each in seen.market.factors
    )
    return replace(seen, market=replace(seen.market, factors=factors), observations=None)


def figures_of(result: Result) -> Floats:
    return np.array([result.columns[name] for name in _FIGURES if name in result.columns], dtype=float)


def errors_of(result: Result) -> Floats:
    return np.array(result.columns["error"], dtype=float)


def restated(result: Result, figures: Floats, errors: Floats) -> Result:
    names = [name for name in _FIGURES if name in result.columns]
    columns = dict(zip(names, (figures + 0.0).tolist(), strict=True)) | {"error": errors.tolist()}
    return replace(result, columns={**result.columns, **columns})


@dataclass(frozen=True)
class _Rule:
    """`levels` is by node and factor, and `figures` by node, column and row."""

    levels: Floats
    weights: Floats
    results: list[Result]
    figures: Floats

    @classmethod
    def of(cls, contract: Contract, belief: Belief, size: int, solve: Solve) -> "_Rule":
        levels, weights = _nodes(belief, size)
        results = [solve(seen_at(contract, dict(zip(belief.names, each, strict=True)))) for each in levels.tolist()]
        # For life, the number of periods may differ from node to node. The last ones hold next to nothing.
        rows = min(len(each.columns["error"]) for each in results)
        results = [replace(each, columns={k: v[:rows] for k, v in each.columns.items()}) for each in results]
        return cls(levels, weights, results, np.array([figures_of(each) for each in results]))

    @property
    def mean(self) -> Floats:
        return np.asarray(np.tensordot(self.weights, self.figures, 1))

    @property
    def errors(self) -> Floats:
        return np.asarray(np.abs(self.weights) @ [errors_of(each) for each in self.results])

    def gap_to(self, other: "_Rule") -> Floats:
        own, others = self.mean[0], other.mean[0]
        return np.asarray(np.abs(own - np.append(others, np.zeros(len(own)))[: len(own)]))

    def change_under(self, other: Belief) -> Floats:
        """Of the main figures for a belief that is near, through the parabola that fits the nodes."""
        centre = self.weights @ self.levels
        spread = np.sqrt(np.abs(self.weights @ (self.levels - centre) ** 2))

        def powers(levels: Floats) -> Floats:
            places = np.where(spread > 0, levels - centre, 0.0) / np.where(spread > 0, spread, 1.0)
            terms = combinations_with_replacement([np.ones(len(levels)), *places.T], 2)
            return np.array([left * right for left, right in terms]).T

        own, (levels, weights) = powers(self.levels), _nodes(other, 3)
        fit = np.linalg.lstsq(own, self.figures[:, 0], rcond=None)[0]
        return np.asarray(np.abs((weights @ powers(levels) - self.weights @ own) @ fit))


def _nodes(belief: Belief, size: int) -> tuple[Floats, Floats]:
    """Each distinct node once, as a factor that is known needs only one."""
    levels, weights = belief.nodes(size)
    distinct, which = np.unique(np.array([levels[name] for name in belief.names]).T, axis=0, return_inverse=True)
    return distinct, np.bincount(which.reshape(-1), weights).astype(float)


def mixed(contract: Contract, belief: Belief, solve: Solve, tolerance: float | None) -> Result:
    """The errors are those of the nodes' own tables, of the rule, and of the filter."""
    rule = _Rule.of(contract, belief, _SIZES[0], solve)
    gap = np.zeros_like(rule.errors)
    for size in _SIZES[1:] if len(rule.weights) > 1 else ():
        is_optional = size > _SIZES[1]
        if is_optional and size ** len(belief.names) > _MOST_NODES:
            break
        try:
            rule, smaller = _Rule.of(contract, belief, size, solve), rule
        except PolicyError:  # a node far in the tail, at which a Gaussian intensity starts below zero
            if not is_optional:
                raise
            break
        gap, aim = rule.gap_to(smaller), tolerance or _AIMS.get(rule.results[0].method, _ROUGH_AIM)
        if (gap <= 2 * rule.errors + aim * np.abs(rule.mean[0]) / 2).all():
            break
    central = rule.results[int(rule.weights.argmax())]
    errors = rule.errors + gap + rule.change_under(belief.rougher())
    if tolerance:
        # The nodes' own errors were held to the tolerance already, on the scale of the payments' sizes.
        scales = np.maximum(np.abs(rule.figures[:, 0]).max(axis=0), 4 * rule.errors / tolerance)
        require_accuracy(contract, errors, scales, tolerance, is_default=False)
    return restated(central, rule.mean, errors)
