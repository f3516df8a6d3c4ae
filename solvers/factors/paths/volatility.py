"""The noise of one driver over a step, skewed along the direction in which its variance moves."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.expressions import tree as trees
from thiele.contracts.expressions.queries import derivative
from thiele.contracts.expressions.tree import Expr, Formula
from thiele.solvers.factors.paths.skew import MOST_SPREAD, skewed
from thiele.solvers.factors.scene import Scene
from thiele.solvers.factors.system import Levels, System

_TINY = 1e-150


def finite(values: Floats) -> Floats:
    """A slope that is unknown or infinite is left out, which costs only an order of accuracy."""
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0.0)


def _squared(tree: Expr) -> Expr:
    """Square roots are undone, so that the slopes of a variance are finite at zero."""
    if tree.op in ("*", "/"):
        return trees.call(tree.op, *map(_squared, tree.args))
    is_root = tree.op == "sqrt" or (tree.op == "**" and tree.args[1].equals(0.5))
    return tree.args[0] if is_root else trees.times(tree, tree)


@dataclass(frozen=True)
class Shake:
    """`noise` has the mean 0 and the `variance`, before it is known how the volatility moves; `realised` is after."""

    noise: Floats
    variance: Floats
    realised: Floats


class Volatility:
    def __init__(self, system: System, name: str, formula: Formula, diffusing: list[str]) -> None:
        self._name, self._formula, assets = name, formula, {each.name for each in system.assets}

        def slopes_of(tree: Expr) -> dict[str, Expr]:
            slopes = {
                by: slope for by in diffusing if by in tree.names and not (slope := derivative(tree, by)).equals(0)
            }
            return {by: trees.times(trees.name(by), slope) if by in assets else slope for by, slope in slopes.items()}

        self._slopes = slopes_of(_squared(formula.tree))
        self._bends = {
            (by, again): bend for by, slope in self._slopes.items() for again, bend in slopes_of(slope).items()
        }
        named = {name, *self._slopes}
        self._links = {(row, column): system.correlation([row], [column]).item() for row in named for column in named}

    def shake(self, scene: Scene, normals: Levels, stds: Levels, leeway: Levels) -> Shake:
        """`stds` holds each driver's at the scene.

        `leeway` holds a bounded driver's room at the scene over its room at the step's end. Stretched by that, the
        skew keeps the driver within its bounds.
        """
        own, std, raw = normals[self._name], stds[self._name], scene.points.raw
        if not self._slopes:
            return Shake(std * own, std * std, std * std)
        per_variance = 1 / (scene.of(self._formula) ** 2 + _TINY)
        loadings = {by: finite(raw(slope) * stds[by] * per_variance) for by, slope in self._slopes.items()}
        stretched = {by: loading * leeway[by] if by in leeway else loading for by, loading in loadings.items()}
        spread = (
            np.sqrt(np.abs(self._product(stretched, stretched))) if len(loadings) > 1 else np.abs(*stretched.values())
        )
        inverse = 1 / (spread + _TINY)
        shares = {by: loading * inverse for by, loading in stretched.items()}
        direction = _sum([share * normals[by] for by, share in shares.items()])
        link = _sum([share * self._links[self._name, by] for by, share in shares.items()])
        if spread.max() > MOST_SPREAD:
            along = skewed(direction, np.minimum(spread, MOST_SPREAD)) * np.minimum(MOST_SPREAD * inverse, 1.0)
        else:
            along = skewed(direction, spread)
        # The variance over the step is the mean of those at its two ends.
        units, swell = link * along, np.maximum(1 + self._product(loadings, shares) * along / 2, 0.0)
        if list(loadings) != [self._name] or spread.min() < 1e-100:
            units = units + (own - link * direction) * np.sqrt(swell)
        if self._bends:
            bends = [self._links[i, j] * raw(bend) * stds[i] * stds[j] for (i, j), bend in self._bends.items()]
            std = std * np.sqrt(np.clip(1 + finite(_sum(bends) * per_variance) / 4, 0.5, 2.0))
        variance = std * std
        return Shake(std * units, variance, variance * swell)

    def _product(self, left: Mapping[str, Floats], right: Mapping[str, Floats]) -> Floats:
        return _sum([link * left[i] * right[j] for i in left for j in right if (link := self._links[i, j])])


def _sum(terms: list[Floats]) -> Floats:
    return sum(terms[1:], terms[0])
