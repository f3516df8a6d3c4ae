"""Functions of x, the log of the discounted price over today's, on a periodic grid.

A reserve grows with the price, so it is held as a bounded function times a scale exp(g x) + exp(h x). Each term of the
scale tilts the same modes onto its own line Re z = g or h. A product of two reserves has the square of that scale.
"""

import math

import numpy as np

from thiele.contracts.arrays import Complexes, Floats
from thiele.solvers.linked.options import normal_tail

# The share of the grid, at each end, over which functions fade to 0.
_MARGIN = 0.09
# No node may lie on today's price, where payoffs like to step.
_OFFSET = (3 - math.sqrt(5)) / 2


class Grid:
    """Accurate from `low` to `high`. It keeps half of the modes that it could, so that products do not alias."""

    def __init__(self, low: float, high: float, size: int, powers: tuple[float, float]) -> None:
        length = (high - low) / (1 - 2 * _MARGIN)
        self.size, self.spacing = size, length / size
        self.x: Floats = (
            np.arange(size) + math.floor((low - _MARGIN * length) / self.spacing) + _OFFSET
        ) * self.spacing
        self.inside = slice(*np.searchsorted(self.x, [low, high]).tolist())
        from_end = np.minimum(np.arange(size), np.arange(size)[::-1]) / (size * _MARGIN)
        self.taper = normal_tail(13 * (0.5 - from_end))

        terms = np.exp(np.outer(powers, self.x))
        self.scale: Floats = terms.sum(axis=0)
        self._shares = terms / self.scale
        first, second = self._shares
        self._square_shares = np.array([first**2, 2 * first * second, second**2])

        frequencies = 2 * np.pi / length * np.arange(size // 2 + 1)
        self.z: Complexes = np.array(powers)[:, None] + 1j * frequencies[: size // 4]
        self.square_z: Complexes = np.array([2 * powers[0], sum(powers), 2 * powers[1]])[:, None] + 1j * frequencies
        self._filter = np.exp(-36 * np.linspace(0, 1, size // 4) ** 16)
        self._to_origin = np.exp(-1j * frequencies * self.x[0])

    def modes(self, values: Floats) -> Complexes:
        """The modes of the bounded function behind some values; the same on both lines."""
        return np.fft.rfft(values * (self.taper / self.scale))[..., : self.size // 4] * self._filter

    def bounded(self, modes: Complexes) -> Floats:
        """Values over the scale, from modes whose last two axes are those of `z`."""
        return np.asarray(np.einsum("...tn,tn->...n", np.fft.irfft(modes, self.size), self._shares))

    def on_square(self, symbol: Complexes, product: Floats) -> Floats:
        """Apply an operator, given on `square_z`, to a product of bounded functions."""
        moved = np.fft.irfft(np.fft.rfft(product * self.taper)[..., None, :] * symbol, self.size)
        return np.asarray(np.einsum("...tn,tn->...n", moved, self._square_shares))

    def spill(self, symbol: Complexes) -> Floats:
        """What `on_square` loses, for a product of 1, by jumps into the margins."""
        return np.asarray(np.abs(self.on_square(symbol, np.ones(self.size)) - symbol[:, 0].real @ self._square_shares))

    def weights(self, exponent: Complexes) -> Floats:
        """Turn a product of bounded functions into the mean of the true product, by a law given on `square_z`."""
        transform = np.array([1, 2, 1]) @ np.exp(exponent) * self._to_origin
        return np.fft.irfft(transform.conj(), self.size) * self.taper
