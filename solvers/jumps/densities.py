"""Jump laws that have a density: the numerical exponent, and what scaling and truncation make of a density."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Complexes, Floats
from thiele.solvers.jumps.law import Atoms, JumpLaw, Tail, no_jumps
from thiele.solvers.jumps.panels import CORE, LARGEST_JUMP, Core, Panels, fit_core, fit_panels
from thiele.solvers.jumps.transform import panel_exponent

# A jump below this leaves 1e-11 of the price, and a scale cannot tell it from a total loss.
_TOTAL_LOSS = -25.0


@dataclass(frozen=True, eq=False)
class DensityLaw(JumpLaw):
    """Subclasses give the density, and override `_exponent` and `rate` where they have a closed form."""

    @abstractmethod
    def density(self, x: Floats) -> Floats:
        """Jumps a year per unit of x, for any x other than 0 within the span of `edges`."""

    def unchecked_density(self, x: Floats) -> Floats:
        """As `density`, with NaN in place of an error."""
        return self.density(x)

    @property
    def edges(self) -> Floats:
        """The ends of the support, and the points between where a panel should end."""
        return np.array([-LARGEST_JUMP, LARGEST_JUMP])

    @property
    def lumps(self) -> Atoms:
        """Any mass beside the density."""
        return no_jumps(self.origin)

    @cached_property
    def panels(self) -> Panels:
        return fit_panels(self.density, self.edges, self.strip, self.origin)

    @cached_property
    def cores(self) -> tuple[Core, ...]:
        low, high = self.edges.min(), self.edges.max()
        sides = [side for side in (-1.0, 1.0) if low < side * CORE / 2 < high]
        return tuple(fit_core(self.density, self.unchecked_density, side) for side in sides)

    @property
    def rate(self) -> float:
        return float(self.panels.rates.sum()) + sum(core.rate for core in self.cores) + self.lumps.rate

    def atoms(self, pieces: int = 1) -> Atoms:
        return self._gathered(self.panels.split(self.density, pieces), self.lumps, *self.cores)

    def _gathered(self, *parts: Panels | Core | Atoms) -> Atoms:
        sizes = np.concatenate([part.sizes.ravel() for part in parts])
        return Atoms(sizes, np.concatenate([part.rates.ravel() for part in parts]), origin=self.origin)

    def _exponent(self, z: Complexes) -> Complexes:
        return panel_exponent(self.panels, self._gathered(self.lumps, *self.cores), z)

    def _scaled(self, c: float) -> JumpLaw:
        return Scaled(self, c, origin=self.origin, up=self.up if c > 0 else Tail())

    def _between(self, low: float, high: float) -> JumpLaw:
        down, up = self.down if low == -math.inf else Tail(), self.up if high == math.inf else Tail()
        return Truncated(self, low, high, origin=self.origin, down=down, up=up)


@dataclass(frozen=True, eq=False)
class Truncated(DensityLaw):
    """The jumps of `whole` from `low` to `high`."""

    whole: DensityLaw
    low: float
    high: float

    def density(self, x: Floats) -> Floats:
        return self.whole.density(x)

    def unchecked_density(self, x: Floats) -> Floats:
        return self.whole.unchecked_density(x)

    @property
    def edges(self) -> Floats:
        return np.clip(self.whole.edges, self.low, self.high)

    @property
    def lumps(self) -> Atoms:
        return self.whole.lumps._between(self.low, self.high)


@dataclass(frozen=True, eq=False)
class Scaled(DensityLaw):
    """The jumps of `plain`, with each relative move multiplied by `c`."""

    plain: DensityLaw
    c: float

    def density(self, x: Floats) -> Floats:
        before, stretch = self._unscaled(x)
        return self.plain.density(before) * stretch

    def unchecked_density(self, x: Floats) -> Floats:
        before, stretch = self._unscaled(x)
        return self.plain.unchecked_density(before) * stretch

    def _unscaled(self, x: Floats) -> tuple[Floats, Floats]:
        before = np.log1p(np.maximum(np.expm1(x) / self.c, math.expm1(_TOTAL_LOSS)))
        edges = self.plain.edges
        return np.clip(before, edges.min(), edges.max()), np.exp(x - before) / abs(self.c)

    @cached_property
    def edges(self) -> Floats:
        # The whole lower tail is squeezed against log(1 - c), where panels could step over it.
        plain = self.plain.edges
        edges = np.clip(np.append(plain, np.arange(_TOTAL_LOSS, 0.0)), plain.min(), plain.max())
        return np.asarray(np.log1p(self.c * np.expm1(np.maximum(edges, _TOTAL_LOSS))))

    @cached_property
    def lumps(self) -> Atoms:
        losses = self.plain.below(_TOTAL_LOSS).rate
        lumps = self.plain.lumps._between(_TOTAL_LOSS, math.inf)
        if losses:
            lumps = self._gathered(lumps, Atoms(np.array([_TOTAL_LOSS]), np.array([losses]), origin=self.origin))
        return lumps._scaled(self.c)
