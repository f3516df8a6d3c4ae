"""A payoff that is linear between its kinks and steps, written exactly as a line plus options."""

from functools import lru_cache

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.expressions.queries import derivative, is_piecewise_linear, switches
from thiele.contracts.expressions.tree import Expr, Formula
from thiele.solvers.chain.points import Points
from thiele.solvers.linked.options import Options

_SAME_STRIKE = 1e-12


@lru_cache(maxsize=1024)
def is_kinked(tree: Expr, asset: str) -> bool:
    straight = all(not each.repeats and is_piecewise_linear(each.level, asset) for each in switches(tree, asset))
    return straight and is_piecewise_linear(tree, asset)


def strikes_of(tree: Expr, asset: str, points: Points, forward: Floats) -> Floats:
    """The prices at which it switches, ascending along the first axis; infinite where a point has fewer."""
    strikes = np.empty((0, len(forward)))
    for switch in switches(tree, asset):
        lows, highs, probes = _pieces(strikes, forward)
        within = points.with_value(asset, probes)
        with np.errstate(all="ignore"):
            roots = probes - within.raw(switch.level) / within.raw(derivative(switch.level, asset))
        is_new = (roots > lows * (1 + _SAME_STRIKE) + 1e-15 * probes) & (roots < highs * (1 - _SAME_STRIKE))
        strikes = np.sort(np.concatenate([strikes, np.where(is_new, roots, np.inf)]), axis=0)
        strikes = strikes[np.isfinite(strikes).any(axis=1)]
    return strikes


def kinked_span(formula: Formula, asset: str, points: Points, forward: Floats) -> tuple[Floats, Options]:
    """The line's value at the forward price and its slope in the log price, as two rows; and the options."""
    strikes = strikes_of(formula.tree, asset, points, forward)
    probes = _pieces(strikes, forward)[2]
    within = points.with_value(asset, probes)
    values = within.of(formula) + 0 * probes
    slopes = within.raw(derivative(formula.tree, asset)) + 0 * probes
    own = (strikes < forward).sum(axis=0), np.arange(len(forward))
    line = np.array([values[own] + slopes[own] * (forward - probes[own]), slopes[own] * forward])

    piece, point = np.nonzero(np.isfinite(strikes))
    strike = strikes[piece, point]
    value, slope, probe = np.array([values, slopes, probes])[:, [piece, piece + 1], point]
    below, above = value + slope * (strike - probe)
    rounding = 1e-14 * (np.abs(value) + np.abs(slope) * (strike + probe)).sum(axis=0)
    step = np.where(np.abs(above - below) > rounding, above - below, 0.0)
    options = Options(point, np.log(strike / forward[point]), (slope[1] - slope[0]) * forward[point], step)
    return line, options.take((options.kink != 0) | (step != 0))


def _pieces(strikes: Floats, forward: Floats) -> tuple[Floats, Floats, Floats]:
    """The intervals between strikes, and in each a price that is well inside it and otherwise near the forward."""
    if not len(strikes):
        return np.zeros(()), np.asarray(np.inf), forward[None]
    lows = np.concatenate([np.zeros((1, len(forward))), strikes])
    highs = np.concatenate([strikes, np.full((1, len(forward)), np.inf)])
    middles = (lows + highs) / 2
    probes = np.minimum(np.maximum(forward, np.minimum(middles, 2 * lows)), np.maximum(middles, highs / 2))
    return lows, highs, np.where(np.isfinite(lows), probes, forward)
