"""Any payoff as a line plus a continuum of options (Carr and Madan, 1998).

The payoff is replaced by a polynomial in the log price on each of several panels, which end at its kinks and steps.
Its curvature then gives options at the panels' Gauss nodes, and the gaps between panels give options at their ends.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre

from thiele.contracts.arrays import Floats
from thiele.contracts.errors import ModelError
from thiele.contracts.expressions.tree import TIME, Expr, Formula, call, name, substitute
from thiele.contracts.policies import ELAPSED, Policies
from thiele.solvers.chain.breaks import break_times
from thiele.solvers.chain.mesh import Mesh, Times
from thiele.solvers.chain.points import LARGEST, Points
from thiele.solvers.linked.options import Options
from thiele.solvers.linked.tails import Tails
from thiele.solvers.ode.rules import gauss

FURTHEST = 128.0  # in the log price; a mesh holds log prices plus this

_NODES = 10
_PANELS_A_SIDE = 5


@dataclass(frozen=True)
class Range:
    """For each point, the log prices that matter, the payoff's switches among them, and its typical `size`.

    Panels are narrowest within `width` of the forward price.
    """

    low: Floats
    high: Floats
    width: Floats
    size: Floats
    switches: list[Times]


def range_of(
    formula: Formula, asset: str, points: Points, forward: Floats, tails: Tails, coefficients: Floats, std: Floats
) -> Range:
    ladder = std * (FURTHEST / std) ** np.linspace(0, 1, 64)[:, None]
    logs = np.array([-ladder, ladder])
    chance = tails.log_beyond(coefficients, logs)
    payoff = np.abs(points.with_value(asset, forward * np.exp(logs)).raw(formula.tree))
    with np.errstate(divide="ignore"):
        weight = np.log(np.where(payoff <= LARGEST, payoff, np.where(chance > -70, LARGEST, 0.0))) + chance
    # Each weight stands for the stretch up to its own log price, whose chance is that of the one before.
    matters = (weight > weight.max(axis=(0, 1)) - 32) | (chance > -32)
    ends = np.minimum((matters * np.arange(1, 65)[:, None]).max(axis=1), 63)
    low, high = np.take_along_axis(logs, ends[:, None], axis=1)[:, 0]
    if (weight[:, -1] > weight.max(axis=(0, 1)) - 20).any():
        problem = f"it grows so fast with `{asset}` that its mean is infinite or out of reach; cap it with min(...)"
        raise ModelError(formula.origin.says(problem))
    size = np.exp(np.maximum(np.where(chance > -14, weight, -np.inf).max(axis=(0, 1)), -600))
    width = np.where(coefficients[0] > 0, np.maximum(np.sqrt(np.abs(coefficients[0])), std / 8), std / 4)
    return Range(low, high, width, size, log_price_switches(formula, asset, points, forward, low, high))


def log_price_switches(
    formula: Formula, asset: str, points: Points, forward: Floats, low: Floats, high: Floats
) -> list[Times]:
    """Where the payoff kinks or steps, in log prices plus `FURTHEST`: the search in time, run on the log price."""
    held = {f"held.{each}": points.values[each] for each in formula.names - {asset}}
    values = held | {"held.": forward, ELAPSED: np.asarray(-FURTHEST)}
    batch = Policies(values, points.policies.rows[points.owner])
    return break_times(
        [Formula(_in_log_price(formula.tree, asset), formula.origin)], batch, low + FURTHEST, high + FURTHEST
    )


@lru_cache(maxsize=256)
def _in_log_price(tree: Expr, asset: str) -> Expr:
    held = {each: name(f"held.{each}") for each in tree.names}
    return substitute(tree, held | {asset: call("*", name("held."), call("exp", name(TIME)))})


def curved_span(
    formula: Formula, asset: str, points: Points, forward: Floats, within: Range, level: int
) -> tuple[Floats, Options, Options]:
    """As `kinked_span`, with the options at the panels' ends and then the others. Each level halves the panels."""
    everyone = np.arange(len(forward))
    shares = np.arange(_PANELS_A_SIDE)[:, None] / _PANELS_A_SIDE
    graded = [within.width * np.sinh(shares * np.arcsinh(end / within.width)) for end in (within.low, within.high)]
    edges = [(np.tile(everyone, _PANELS_A_SIDE), FURTHEST + each.ravel()) for each in graded]
    mesh = Mesh.through(within.low + FURTHEST, within.high + FURTHEST, [*edges, *within.switches])
    mesh = mesh.split(np.where(mesh.is_last, 1, 2**level))
    real = ~mesh.is_last
    point, start, width = mesh.owner[real], mesh.start[real] - FURTHEST, mesh.width[real]

    nodes, weights = gauss(_NODES)
    logs = start + nodes[:, None] * width
    payoff = points.take(point).with_value(asset, forward[point] * np.exp(logs))
    values = np.broadcast_to(payoff.of(formula), logs.shape)
    centre = values[_NODES // 2]
    slopes, bends, ends, end_slopes = (matrix @ (values - centre) for matrix in _differences())
    ends, end_slopes = ends + centre, end_slopes / width
    curvature = weights[:, None] * (bends / width - slopes) * np.exp(-logs)
    inside = Options(np.tile(point, _NODES), logs.ravel(), curvature.ravel(), np.zeros(logs.size))

    later = np.flatnonzero(point[1:] == point[:-1]) + 1
    kink = (end_slopes[0, later] - end_slopes[1, later - 1]) * np.exp(-start[later])
    at_ends = Options(point[later], start[later], kink, ends[0, later] - ends[1, later - 1])
    own = np.cumsum(mesh.counts - 1) - np.bincount(point, start >= 0, len(forward)).astype(np.int64) - 1
    gap = np.exp(start[own] + width[own])  # 1, unless a switch within rounding of the forward price took its place
    slope = end_slopes[1, own] / gap
    return np.array([ends[1, own] + slope * (1 - gap), slope]), at_ends, inside


@cache
def _differences() -> tuple[Floats, Floats, Floats, Floats]:
    """From values at the nodes of (0, 1) to first and second derivatives there, and values and slopes at its ends."""
    nodes, ends = 2 * gauss(_NODES)[0] - 1, np.array([-1.0, 1.0])
    series = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))

    def derivative(order: int, at: Floats) -> Floats:
        return np.asarray(legendre.legval(at, legendre.legder(series, order, scl=2)).T)

    return derivative(1, nodes), derivative(2, nodes), derivative(0, ends), derivative(1, ends)
