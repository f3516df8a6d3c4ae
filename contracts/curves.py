"""Discount curves, in years from the valuation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import SLACK, Floats


@dataclass(frozen=True)
class SmithWilson:
    """Past its last node a Smith-Wilson curve falls by exp(-force s) (1 + weight (1 - exp(-alpha s))) in s years."""

    force: float
    alpha: float
    weight: float

    def log_discount(self, years: Floats) -> Floats:
        return np.log1p(-self.weight * np.expm1(-self.alpha * years)) - self.force * years

    def forward(self, years: Floats) -> Floats:
        fading = self.weight * np.exp(-self.alpha * years)
        return self.force - self.alpha * fading / (1 + self.weight - fading)


@dataclass(frozen=True, eq=False)
class Curve:
    """Log-linear discount factors from 1 at maturity 0. Past the last node comes `tail`, or the last forward rate."""

    nodes: Floats
    log_discounts: Floats
    tail: SmithWilson | None = None

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        return np.append(0.0, self.nodes), np.append(0.0, self.log_discounts)

    @cached_property
    def _forwards(self) -> Floats:
        maturities, logs = self._knots
        return -np.diff(logs) / np.diff(maturities)

    def log_discount(self, years: Floats) -> Floats:
        past = np.maximum(years - self.nodes[-1], 0.0)
        further = self.tail.log_discount(past) if self.tail else -self._forwards[-1] * past
        return np.asarray(np.interp(years, *self._knots) + further)

    def forward(self, years: Floats) -> Floats:
        """The force of interest; at a node, that just after it."""
        piece = np.searchsorted(self.nodes, years + SLACK, side="right")
        within = np.asarray(self._forwards[np.minimum(piece, len(self.nodes) - 1)])
        if self.tail is None:
            return within
        return np.where(piece < len(self.nodes), within, self.tail.forward(np.maximum(years - self.nodes[-1], 0.0)))
