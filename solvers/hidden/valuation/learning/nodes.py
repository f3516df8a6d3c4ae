"""The nodes that carry a belief, which follow the hidden factors' law through time.

Weights are shared out among the nodes as the transpose of interpolation. They may be negative, and give the mean of any
smooth function to high order however narrow the belief is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from thiele.contracts.arrays import Floats, Ints

_STENCIL = 6
_OFFSETS = np.arange(_STENCIL, dtype=np.int32)
_LAGRANGE = np.linalg.inv(np.vander(_OFFSETS - (_STENCIL - 1) / 2, increasing=True))
_FURTHEST = 3.0
_TWO_DEVIATIONS = 0.02275


@dataclass(frozen=True)
class Spread:
    """One factor's law at one time, roughly: the level is centre + scale (exp(skew z) - 1) / skew for a normal z."""

    centre: float
    scale: float
    skew: float
    bounds: tuple[float, float]

    @classmethod
    def of(cls, sample: Floats, least_scale: float, bounds: tuple[float, float]) -> "Spread":
        least, low, centre, high, most = np.quantile(sample, [0, _TWO_DEVIATIONS, 0.5, 1 - _TWO_DEVIATIONS, 1]).tolist()
        below, above = max(centre - low, 2 * least_scale), max(high - centre, 2 * least_scale)
        skew = float(np.clip(np.log(above / below) / 2, -1.0, 1.0)) or 1e-6
        scale = (above + below) * skew / (2 * np.sinh(2 * skew))
        # The map reaches only so far on its short side, which must hold the whole sample.
        short = centre - least if skew > 0 else most - centre
        return cls(centre, scale, skew / max(1.0, abs(skew) * short / (0.9 * scale)), bounds)

    def levels(self, scores: Floats) -> Floats:
        return np.asarray(self.centre + self.scale * np.expm1(self.skew * scores) / self.skew)

    def scores(self, levels: Floats) -> Floats:
        return np.asarray(
            np.log1p(np.maximum((levels - self.centre) * (self.skew / self.scale), -0.999999)) / self.skew
        )


@dataclass(frozen=True)
class Nodes:
    """`size` for each factor, evenly spaced in scores up to `reach` either way."""

    spreads: Sequence[Spread]
    size: int
    reach: float

    @cached_property
    def _ends(self) -> list[Floats]:
        limits = np.array([-self.reach, self.reach])
        return [each.scores(np.clip(each.levels(limits), *each.bounds)) for each in self.spreads]

    @cached_property
    def levels(self) -> Floats:
        """By factor and node."""
        axes = [
            each.levels(np.linspace(a, b, self.size)) for each, (a, b) in zip(self.spreads, self._ends, strict=True)
        ]
        return np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)

    def _stencil(self, factor: int, levels: Floats) -> tuple[Ints, Floats]:
        low, high = self._ends[factor]
        places = (self.spreads[factor].scores(levels) - low) * ((self.size - 1) / (high - low))
        places = np.clip(places, 0, self.size - 1)
        first = np.clip(places.astype(np.int32) - (_STENCIL // 2 - 1), 0, self.size - _STENCIL)
        powers = np.ones((_STENCIL, len(places)))
        powers[1] = places - first - (_STENCIL - 1) / 2
        for order in range(2, _STENCIL):
            np.multiply(powers[order - 1], powers[1], out=powers[order])
        shares, spread = powers.T @ _LAGRANGE, self.spreads[factor]
        # A step may overshoot a bound. Stopping it there would shift the mean, so its weight is extrapolated to it.
        nodes = spread.levels(np.linspace(low, high, self.size))
        for bound, end, inner in zip(spread.bounds, (0, -1), (1, -2), strict=True):
            if abs(nodes[end] - bound) < 1e-9 * spread.scale:
                beyond = np.clip((levels - bound) / (bound - nodes[inner]), 0.0, _FURTHEST)
                shares[:, end] += beyond
                shares[:, inner] -= beyond
        return first, shares

    def sharing(self, levels: Sequence[Floats]) -> Any:
        """The matrix that moves weights from these levels, by point and belief, to the nodes, by node and belief."""
        points, beliefs = levels[0].shape[0], prod(levels[0].shape[1:])
        (first, shares), offsets = self._stencil(0, levels[0].reshape(-1)), _OFFSETS
        for factor in range(1, len(levels)):
            own_first, own = self._stencil(factor, levels[factor].reshape(-1))
            first, offsets = first * self.size + own_first, (offsets[:, None] * self.size + _OFFSETS).reshape(-1)
            shares = (shares[:, :, None] * own[:, None]).reshape(len(first), -1)
        corners = first.reshape(points, beliefs) * beliefs + np.arange(beliefs, dtype=np.int32)
        rows: Any = corners.reshape(-1, 1) + offsets * beliefs
        columns = np.arange(0, rows.size + 1, len(offsets), dtype=np.int32)
        shape = self.size ** len(levels) * beliefs, points * beliefs
        return csc_array((shares.reshape(-1), rows.reshape(-1), columns), shape=shape)
