"""An asset's jump law at the scales that it passes through."""

import numpy as np

from thiele.contracts.arrays import Complexes, Floats
from thiele.contracts.expressions.queries import is_stepwise
from thiele.contracts.expressions.tree import TIME
from thiele.contracts.market import Jumps
from thiele.solvers.chain.points import Points
from thiele.solvers.jumps import JumpLaw, law_of

_MOST_LEVELS = 64


class ScaledLaws:
    """A scale that takes few values gets a law for each. Any other is interpolated between `nodes` laws."""

    def __init__(self, jumps: Jumps | None, samples: Points, nodes: int) -> None:
        self._scale = jumps.scale if jumps else None
        self._levels, self.is_exact = np.ones(1), True
        if self._scale:
            self._levels = np.unique(samples.of(self._scale))
            few = len(self._levels) <= (_MOST_LEVELS if is_stepwise(self._scale.tree, TIME) else 1)
            if not few:
                low, high = self._levels[[0, -1]]
                self._levels, self.is_exact = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, nodes)) ** 2, False
        self.each: tuple[JumpLaw, ...] = ()
        if jumps:
            first = {
                name: column[0, ...] if column.ndim else column for name, column in samples.policies.values.items()
            }
            law = law_of(jumps, first)
            self.each = tuple(law.scaled(float(level)) for level in self._levels) if law.rate > 0 else ()
        self._latest: dict[bytes, Complexes] = {}
        self.require_moment(2)
        self.variances: Floats = self.exponents(np.array([2.0 + 0j]))[:, 0].real

    def __len__(self) -> int:
        return len(self.each)

    def require_moment(self, order: float) -> None:
        for law in self.each:
            law.require_moment(order)

    @property
    def strip(self) -> tuple[float, float]:
        lows, highs = zip((-np.inf, np.inf), *(law.strip for law in self.each), strict=True)
        return max(lows), min(highs)

    def exponents(self, z: Complexes) -> Complexes:
        """One row a law. Values and exposures ask for the same lines in turn, so the latest are kept."""
        key = z.tobytes()
        if key not in self._latest:
            self._latest = dict(list(self._latest.items())[-3:])
            self._latest[key] = np.array([law.exponent(z) for law in self.each], dtype=complex).reshape(
                len(self), len(z)
            )
        return self._latest[key]

    def weights(self, points: Points) -> list[Floats]:
        if len(self) <= 1 or self._scale is None:
            return [np.ones(())] * len(self)
        scale, levels = points.of(self._scale), self._levels
        if self.is_exact:
            nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, scale)
            return [(nearest == index).astype(float) for index in range(len(levels))]
        signs = (-1.0) ** np.arange(len(levels))
        signs[[0, -1]] /= 2
        terms = [
            sign / np.where(scale == level, 1e-200, scale - level) for sign, level in zip(signs, levels, strict=True)
        ]
        total = np.sum(terms, axis=0)
        return [term / total for term in terms]
