"""A jump density as a polynomial on each of many panels, which shrink towards 0 and wherever else they must."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from thiele.contracts.arrays import Array, Floats
from thiele.contracts.errors import ModelError, Origin

Density = Callable[[Floats], Floats]

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
TO_LEGENDRE = legendre.legvander(NODES, ORDER - 1) * WEIGHTS[:, None] * (np.arange(ORDER) + 0.5)

# Smaller jumps than this are far below any wavelength, so only their moments matter.
CORE = 2.0**-30
# exp(x) must not overflow.
LARGEST_JUMP = 700.0
_MOST_PANELS = 20_000
# Tails are resolved for moments up to this order.
_HIGHEST_MOMENT = 32.0


@dataclass(frozen=True)
class Panels:
    """`values` holds the density at the Gauss nodes of each interval from `lows` to `highs`."""

    lows: Floats
    highs: Floats
    values: Floats

    @classmethod
    def sample(cls, density: Density, lows: Floats, highs: Floats) -> "Panels":
        return cls(lows, highs, density(cls(lows, highs, np.zeros(0)).sizes))

    @property
    def radii(self) -> Floats:
        return (self.highs - self.lows) / 2

    @property
    def reach(self) -> Floats:
        return np.maximum(np.abs(self.lows), np.abs(self.highs))

    @property
    def sizes(self) -> Floats:
        return ((self.lows + self.highs) / 2)[:, None] + self.radii[:, None] * NODES

    @property
    def rates(self) -> Floats:
        return self.values * self.radii[:, None] * WEIGHTS

    def take(self, which: Array) -> "Panels":
        return Panels(self.lows[which], self.highs[which], self.values[which])

    def split(self, density: Density, pieces: int) -> "Panels":
        edges = np.linspace(self.lows, self.highs, pieces + 1, axis=1)
        return Panels.sample(density, edges[:, :-1].ravel(), edges[:, 1:].ravel())


def fit_panels(density: Density, edges: Floats, strip: tuple[float, float], origin: Origin) -> Panels:
    """Cover the span of `edges`, less the core around 0, and halve each panel until its polynomial fits."""
    octaves = 2.0 ** np.arange(math.log2(CORE), math.log2(LARGEST_JUMP))
    edges = np.unique(np.clip(np.concatenate([edges, octaves, -octaves]), edges.min(), edges.max()))
    outside = (edges[:-1] >= CORE) | (edges[1:] <= -CORE)
    pending = Panels.sample(density, edges[:-1][outside], edges[1:][outside])
    done: list[Panels] = []
    while True:
        fits = _fits(pending, _joined([*done, pending]), strip)
        done.append(pending.take(fits & pending.values.any(axis=1)))
        if fits.all():
            return _joined(done)
        pending = pending.take(~fits).split(density, 2)
        if sum(len(each.lows) for each in (*done, pending)) > _MOST_PANELS:
            raise ModelError(origin.says("the jump density is too rough to integrate; give a smoother one"))


def _joined(parts: list[Panels]) -> Panels:
    return Panels(*(np.concatenate([getattr(part, key) for part in parts]) for key in ("lows", "highs", "values")))


def _fits(panels: Panels, everything: Panels, strip: tuple[float, float]) -> Array:
    """A panel fits when its error is that of rounding, or too small to show at low and at high frequency."""
    error = np.abs(panels.values @ TO_LEGENDRE[:, -2:]).sum(axis=1)
    rounding = 1e-12 * panels.values.max(axis=1) + 1e-15 * panels.reach / panels.radii * np.ptp(panels.values, axis=1)
    low, high = np.clip(strip, -_HIGHEST_MOMENT, _HIGHEST_MOMENT)
    growth = np.exp(np.minimum(np.maximum(low * panels.lows, high * panels.highs), 600.0))
    hidden = np.ones(len(error), dtype=bool)
    for wavelength in (1.0, 1e-5):
        total = np.minimum(everything.reach, wavelength) ** 2 @ everything.rates.sum(axis=1)
        hidden &= error * panels.radii * np.minimum(panels.reach, wavelength) ** 2 <= 1e-14 * total / growth
    return np.asarray(hidden | (error <= rounding + 1e-300))


@dataclass(frozen=True)
class Core:
    """The jumps within `CORE` of 0 on one side, as atoms with their moments. Their density goes as |x|^-`power`."""

    sizes: Floats
    rates: Floats
    rate: float
    power: float


def fit_core(density: Density, probe: Density, side: float) -> Core:
    """Integrate towards 0 until the density is a clean power of x, and take the rest as that power.

    Under |x|^-2.9 a millionth of the variance lies below 1e-60, out of reach of any quadrature. `probe` is the density
    without its checks, since a formula may break down that close to 0.
    """
    depths = CORE * 0.5 ** np.arange(160)
    with np.errstate(all="ignore"):
        heights = probe(side * depths)
        powers = np.log2(heights[1:] / heights[:-1])
        unrest = np.abs(np.diff(powers))
    clean = int(np.cumprod(np.isfinite(unrest)).sum())
    if not clean:
        return Core(np.zeros(0), np.zeros(0), 0.0, 0.0)
    last = int(np.argmin(np.maximum(unrest[:clean], 1e-14)))
    power, depth, height = float(powers[last]), depths[last], heights[last]
    if power > 2.999:
        return Core(np.zeros(0), np.zeros(0), math.inf, power)
    ends = np.sort(side * depths[: last + 1])
    panels = Panels.sample(density, ends[:-1], ends[1:])
    size = side * depth * (3 - power) / (4 - power)
    variance = height * depth**3 / (3 - power)
    rate = panels.rates.sum() + height * depth / (1 - power) if power < 1 - 1e-6 else math.inf
    return Core(np.append(panels.sizes, size), np.append(panels.rates, variance / size**2), float(rate), power)
