"""Payoffs on the grid. The samples next to a kink or a step are corrected, so that it may lie between nodes."""

from functools import cache

import numpy as np

from thiele.contracts.arrays import Complexes, Floats, Ints
from thiele.contracts.errors import ModelError
from thiele.contracts.expressions.tree import Formula
from thiele.solvers.chain.mesh import Mesh
from thiele.solvers.chain.points import Points
from thiele.solvers.linked.curved import FURTHEST, log_price_switches
from thiele.solvers.linked.kinked import is_kinked, strikes_of
from thiele.solvers.spectral.grid import Grid

_REACH = 3  # nodes on each side of a kink
_HIGHEST_POWER = 8


def payoff_modes(grid: Grid, formula: Formula, asset: str, points: Points, forward: Floats) -> Complexes:
    """One row for each point; `forward` is the price there at x = 0."""
    prices = forward * np.exp(grid.x)[:, None]
    values = np.broadcast_to(points.with_value(asset, prices).of(formula), prices.shape).T.copy()
    point, place, room = _switches(grid, formula, asset, points, forward)
    if point.size:
        shift = np.minimum(room / 4, 1e-6)
        near = forward[point] * np.exp(place + np.array([[-2], [-1], [1], [2]]) * shift)
        far_below, below, above, far_above = np.broadcast_to(
            points.take(point).with_value(asset, near).of(formula), near.shape
        )
        step = (2 * above - far_above) - (2 * below - far_below)
        kink = ((far_above - above) - (below - far_below)) / shift * grid.spacing
        position = (place - grid.x[0]) / grid.spacing
        nodes = np.floor(position).astype(np.int64) + np.arange(1 - _REACH, 1 + _REACH)[:, None]
        offsets, (at, smooth_step, smooth_kink) = nodes - position, _smoothed()
        corrections = step * (np.interp(offsets, at, smooth_step) - (offsets > 0))
        corrections += kink * (np.interp(offsets, at, smooth_kink) - np.maximum(offsets, 0))
        np.add.at(values, (point, nodes), corrections)
    return grid.modes(values)


def _switches(grid: Grid, formula: Formula, asset: str, points: Points, forward: Floats) -> tuple[Ints, Floats, Floats]:
    """The point and the x of each switch, and its distance from the nearest other."""
    low, high = np.full(len(forward), grid.x[_REACH + 1]), np.full(len(forward), grid.x[-_REACH - 2])
    if is_kinked(formula.tree, asset):
        strikes = strikes_of(formula.tree, asset, points, forward)
        found = [(np.arange(len(forward)), np.log(each / forward) + FURTHEST) for each in strikes]
    else:
        found = log_price_switches(formula, asset, points, forward, low, high)
    mesh = Mesh.through(low + FURTHEST, high + FURTHEST, found)
    inner = np.flatnonzero(~(mesh.is_last | np.roll(mesh.is_last, 1)))
    return mesh.owner[inner], mesh.start[inner] - FURTHEST, np.minimum(mesh.width[inner], mesh.width[inner - 1])


@cache
def _smoothed() -> tuple[Floats, Floats, Floats]:
    """A unit step and a unit kink, averaged with the kernel of Lagrange interpolation, which keeps polynomials."""
    at = np.linspace(-_REACH, _REACH, 6001)
    stencil = np.floor(at) + np.arange(1 - _REACH, 1 + _REACH)[:, None]
    kernel = np.where(stencil == 0, 1.0, 1 - at / np.where(stencil == 0, 1.0, stencil)).prod(axis=0)

    def integral(values: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(values[1:] + values[:-1]) * (at[1] - at[0]) / 2])

    return at, integral(kernel), integral(integral(kernel))


def growth_powers(formula: Formula, asset: str, points: Points, forward: Floats) -> tuple[float, float]:
    """Powers of the price that bound the payoff as the price falls and as it rises."""
    logs = np.array([-30.0, -20, -3, -1, 0, 1, 3, 6, 10, 20, 30])[:, None]
    values = points.with_value(asset, forward * np.exp(logs)).raw(formula.tree)
    values = np.nan_to_num(np.abs(np.broadcast_to(values, (len(logs), len(forward)))), posinf=np.inf)
    with np.errstate(all="ignore"):
        sizes = np.log(values.max(axis=1, initial=0.0))
        slopes = np.where(sizes[[1, -2]] == -np.inf, 0.0, (sizes[[0, -1]] - sizes[[1, -2]]) / 10)
    if not (slopes <= _HIGHEST_POWER + 0.1).all():
        problem = f"it grows so fast with `{asset}` that its variance is infinite or out of reach; cap it with min(...)"
        raise ModelError(formula.origin.says(problem))
    # A payoff that rises for long before it meets a cap is best taken as rising.
    rises = sizes[6:].max() > sizes[:6].max() + 2
    falling, rising = np.round(4 * np.maximum(slopes, [0, rises])) / 4
    return -float(falling), float(rising)
