"""The exponent of a density given by panels, at any frequency.

Within one octave of |z| each panel is of one of three kinds. Next to 0, its moments enter a Taylor series. If it is
short against the wavelength, its Gauss rule is exact. If it is long, its polynomial is integrated by parts, which
leaves a term at each end (Filon's method). So the exponent is a sum of terms A(z) e^{zx} with slowly varying A. Along a
vertical line, terms with nearby x merge and their A is interpolated, which leaves a handful of exponentials for each z.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from thiele.contracts.arrays import Complexes, Floats
from thiele.solvers.jumps.law import Atoms, power_series
from thiele.solvers.jumps.panels import ORDER, TO_LEGENDRE, Panels

# Row k takes Legendre coefficients to the k-th derivative at 1.
_AT_HIGH_END = np.array([legendre.legval(1.0, legendre.legder(np.eye(ORDER), k)) for k in range(ORDER)])
_AT_LOW_END = _AT_HIGH_END * (-1.0) ** np.add.outer(np.arange(ORDER), np.arange(ORDER))
_ORDERS = np.arange(2, 20)
_FACTORIALS = np.array([float(math.factorial(order)) for order in _ORDERS])

_POINTS = chebyshev.chebpts1(36)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
# Radians of phase, at the octave's top, between the positions that terms merge at.
_CELL = 40.0
_BLOCK = 2048


def panel_exponent(panels: Panels, atoms: Atoms, z: Complexes) -> Complexes:
    """The exponent of the panels and the atoms together, on a flat array."""
    upper = z.real + 1j * np.abs(z.imag)
    octaves = np.ceil(np.log2(np.maximum(np.abs(z), 2.0)))
    result = np.empty_like(z)
    for octave in np.unique(octaves):
        members = np.flatnonzero(octaves == octave)
        result[members] = _Octave.of(panels, atoms, 2.0**octave, upper[members].real).exponent(upper[members])
    return np.where(z.imag < 0, result.conj(), result)


@dataclass(frozen=True)
class _Octave:
    """The exponent for |z| from `top` / 2 to `top`, as a polynomial in z plus terms A(z) e^{zx} at `positions` x.

    The first terms have the constant `rates` for A. The others are ends of long panels, with a column of `ends` each:
    the coefficients of a polynomial in `top` / z.
    """

    top: float
    constant: float
    slope: float
    series: Floats
    positions: Floats
    rates: Floats
    ends: Floats

    @classmethod
    def of(cls, panels: Panels, atoms: Atoms, top: float, real_parts: Floats) -> "_Octave":
        panels = _visible(panels, real_parts)
        long = (panels.radii * top > 8) & (top > 2)
        sizes, rates = np.append(panels.sizes, atoms.sizes), np.append(panels.rates, atoms.rates)
        by_parts = np.append(np.repeat(long, ORDER), np.zeros(len(atoms.sizes), dtype=bool))
        small = np.abs(sizes) * top <= 1
        small &= ~by_parts
        series = rates[small] @ np.vander(sizes[small] * top, _ORDERS[-1] + 1, increasing=True)[:, 2:] / _FACTORIALS
        slope = -series @ top**-_ORDERS - rates[~small] @ np.expm1(sizes[~small])
        short = ~small & ~by_parts
        edges, ends = _end_terms(panels.take(long), top)
        return cls(top, -rates[~small].sum(), slope, series, np.append(sizes[short], edges), rates[short], ends)

    def exponent(self, z: Complexes) -> Complexes:
        result = np.empty_like(z)
        lines, line_of, counts = np.unique(z.real, return_inverse=True, return_counts=True)
        crowded = counts > len(_POINTS)
        for line in np.flatnonzero(crowded):
            result[line_of == line] = self._along(lines[line], z.imag[line_of == line])
        scattered = np.flatnonzero(~crowded[line_of])
        for start in range(0, len(scattered), len(_POINTS)):
            block = scattered[start : start + len(_POINTS)]
            result[block] = self._polynomial(z[block]) + self._terms(z[block], self.positions).sum(axis=1)
        return result

    def _polynomial(self, z: Complexes) -> Complexes:
        return self.constant + self.slope * z + power_series(z / self.top, self.series)

    def _terms(self, z: Complexes, offsets: Floats) -> Complexes:
        terms: Complexes = np.exp(np.outer(z, offsets))
        terms[:, : len(self.rates)] *= self.rates
        if self.ends.size:
            terms[:, len(self.rates) :] *= np.vander(self.top / z, ORDER + 1, increasing=True)[:, 1:] @ self.ends
        return terms

    def _along(self, real: float, frequencies: Floats) -> Complexes:
        middle, radius = (frequencies.max() + frequencies.min()) / 2, max(np.ptp(frequencies) / 2, 1e-3)
        z = real + 1j * (middle + radius * _POINTS)
        anchors, cell_of = np.unique(np.round(self.positions * self.top / _CELL), return_inverse=True)
        anchors *= _CELL / self.top
        merged = np.zeros((len(anchors), len(z)), dtype=complex)
        np.add.at(merged, cell_of, self._terms(z, self.positions - anchors[cell_of]).T)
        merged *= np.exp(real * anchors)[:, None]
        # The end terms of neighbouring panels cancel wherever the density is smooth.
        kept = ~(np.abs(merged).max(axis=1) <= 1e-14 * np.abs(self._polynomial(z).real).min())
        coefficients = (_TO_CHEBYSHEV @ merged[kept].T).astype(complex, order="C")
        result = self._polynomial(real + 1j * frequencies)
        for start in range(0, len(frequencies), _BLOCK):
            block = frequencies[start : start + _BLOCK]
            basis = chebyshev.chebvander((block - middle) / radius, len(_POINTS) - 1)
            amplitudes = (basis @ coefficients.view(float)).view(complex)
            result[start : start + _BLOCK] += (amplitudes * np.exp(1j * np.outer(block, anchors[kept]))).sum(axis=1)
        return result


def _visible(panels: Panels, real_parts: Floats) -> Panels:
    """Without the far tails, where even the weight e^{zx} leaves nothing."""
    growth = np.maximum(min(real_parts.min(), 0) * panels.lows, max(real_parts.max(), 1) * panels.highs)
    weights = panels.rates.sum(axis=1) * np.minimum(panels.reach, 1) ** 2
    tail = panels.reach > 0.01
    return panels.take(~tail | ~(weights * np.exp(growth) <= 1e-20 * weights.sum()))


def _end_terms(panels: Panels, top: float) -> tuple[Floats, Floats]:
    """The integral of p e^{zx} is the sum over k of (-1)^k p^(k) e^{zx} / z^(k + 1), taken between the ends."""
    coefficients = (panels.values @ TO_LEGENDRE).T
    scales = (-1 / (panels.radii * top)) ** np.arange(ORDER)[:, None] / top
    ends = np.hstack([_AT_HIGH_END @ coefficients * scales, -_AT_LOW_END @ coefficients * scales])
    return np.append(panels.highs, panels.lows), ends
