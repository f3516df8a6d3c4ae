"""Checks of the formulas that use factors, at today's levels and in each regime. Those with a clock are left out."""

from collections.abc import Collection, Iterator, Mapping
from itertools import product

import numpy as np

from thiele.contracts.arrays import Array
from thiele.contracts.contract import Contract
from thiele.contracts.expressions.evaluation import evaluate, explain
from thiele.contracts.expressions.tree import Formula
from thiele.contracts.market import Market
from thiele.specs.building.market import HIGH_RATE, HIGH_VOLATILITY
from thiele.specs.problems import Problems, quoted


def check_today(
    contract: Contract, fixed: Mapping[str, Array], never_negative: Collection[Formula], problems: Problems
) -> None:
    """`fixed` holds the inputs that are sound and the same for every policy."""
    market, regimes = contract.market, {each.name for each in contract.market.regimes}
    starts = {each.name: each.spot for each in market.assets} | {each.name: each.start for each in market.factors}
    levels = {word: evaluate(start.tree, fixed) for word, start in starts.items() if start.names <= fixed.keys()}
    known = {**fixed, **{word: level for word, level in levels.items() if np.isfinite(level)}}
    # An amount may have no meaning until a factor has moved, but these apply at once.
    highs = {each.volatility: HIGH_VOLATILITY for each in market.assets}
    highs |= {market.interest: HIGH_RATE} if isinstance(market.interest, Formula) else {}
    at_once = {*highs, *(formula for each in market.factors for formula in (each.drift, each.volatility))}
    for formula in dict.fromkeys(contract.formulas()):
        moving = sorted(formula.names & levels.keys())
        if (
            formula.names <= fixed.keys()
            or formula.names - regimes - known.keys()
            or (moving and formula not in at_once)
        ):
            continue
        for places, positions in _regimes_of(formula, market):
            value = float(evaluate(formula.tree, known | positions))
            place = " and ".join([*places, *(f"at the start {word} = {known[word]:g}" for word in moving)])
            if not np.isfinite(value):
                problems.add(formula.origin, f"{place}, {explain(formula.tree, known | positions)}")
            elif value < 0 and formula in never_negative and not moving:
                problems.add(formula.origin, f"{place}, it is {value:g}; it cannot be negative")
            elif abs(value) >= highs.get(formula, np.inf):
                problems.warn(
                    formula.origin, f"{place}, it is {value:.0%} a year, continuously; write 3% as `3%` or 0.03"
                )
            else:
                continue
            break


def _regimes_of(formula: Formula, market: Market) -> Iterator[tuple[list[str], dict[str, Array]]]:
    """Each combination of the regimes in which it applies: in words, and as positions."""
    used = [each for each in market.regimes if each.name in formula.names]
    choices = [
        [switch.source for switch in each.switches if switch.intensity is formula] or range(len(each.labels))
        for each in used
    ]
    for joint in product(*choices):
        pairs = list(zip(used, joint, strict=True))
        yield (
            [f"in the regime {quoted(each.labels[position])}" for each, position in pairs],
            {each.name: np.asarray(float(position)) for each, position in pairs},
        )
