"""Covariance rates of reserves and instruments at one time, at every price, over the square of the grid's scale.

The jumps' part of the covariance of f and g is J(fg) - f Jg - g Jf, where J is their generator. The asset enters by
its relative change, so its units are money over the scale.
"""

from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Complexes, Floats
from thiele.solvers.linked.dynamics import Rates
from thiele.solvers.projection import units_at_each_price
from thiele.solvers.spectral.frame import Frame


class Covariances:
    """`modes` has a row for each of `options` instruments and then for each reserve. `now` holds the rates."""

    def __init__(self, frame: Frame, now: Rates, modes: Complexes, options: int = 0, *, priced: bool) -> None:
        self._frame, self._now, self._modes, self._options, self._priced = frame, now, modes, options, priced
        self._reserves = slice(options, None)

    def _applied(self, symbol: Complexes | float) -> Floats:
        return self._frame.grid.bounded(self._modes * symbol)

    @cached_property
    def values(self) -> Floats:
        return self._applied(1.0)

    @cached_property
    def _slopes(self) -> Floats:
        return self._applied(self._frame.grid.z)

    @cached_property
    def _generated(self) -> Floats:
        return self._applied(self._frame.jump_symbol("single", self._now, priced=self._priced))

    def _of_product(self, product: Floats) -> Floats:
        return self._frame.grid.on_square(self._frame.jump_symbol("square", self._now, priced=self._priced), product)

    @cached_property
    def _traded_slopes(self) -> Floats:
        return np.concatenate([np.ones((1, self._frame.grid.size)), self._slopes[: self._options]])

    @cached_property
    def _traded_jumps(self) -> Floats:
        """Of each instrument, the asset first, with each instrument and then each reserve."""
        frame, count = self._frame, self._options
        jumps = np.zeros((1 + count, 1 + len(self._modes), frame.grid.size))
        if frame.has_jumps:
            jumps[0, 0] = frame.jump_variance(self._now, priced=self._priced)
            jumps[0, 1:] = self._applied(frame.jump_symbol("price", self._now, priced=self._priced))
            jumps[1:, 0] = jumps[0, 1 : 1 + count]
        for option in range(count if frame.has_jumps else 0):
            values, generated = self.values, self._generated
            jumps[1 + option, 1:] = self._of_product(values[option] * values)
            jumps[1 + option, 1:] -= values[option] * generated + generated[option] * values
        return jumps

    @cached_property
    def traded(self) -> Floats:
        """As `_traded_jumps`, with the diffusion."""
        slopes = np.concatenate([self._traded_slopes[:1], self._slopes])
        return np.asarray(self._traded_jumps + self._now.variance * self._traded_slopes[:, None] * slopes)

    def units(self, criterion: str, noise: float) -> Floats:
        """By instrument, reserve and price. An option is left out where it adds less than `noise` to the asset."""
        split = 1 + self._options
        variance = float(self.traded[0, 0, 0])
        if criterion == "delta" or variance <= 0:
            units = np.zeros((split, len(self._modes) - self._options, self._frame.grid.size))
            units[0] = self._slopes[self._reserves]
            return units
        floors = np.zeros((split, self._frame.grid.size))
        if self._options:
            spill = self._frame.grid.spill(self._frame.jump_symbol("square", self._now, priced=self._priced))
            floors[1:] = np.abs(self.values[: self._options]).max(axis=1, keepdims=True) ** 2 * (
                noise * variance + spill
            )
        return units_at_each_price(self.traded[:, :split], self.traded[:, split:], floors)

    def risk(self, pairs: Floats, units: Floats | None) -> Floats:
        """The diffusion's and the jumps' part of the sum over reserves a, b of pairs[a, b] times what `units` leave."""
        parts = np.zeros((2, self._frame.grid.size))
        if self._now.variance > 0:
            slopes = self._slopes[self._reserves]
            if units is not None:
                slopes = slopes - (units * self._traded_slopes[:, None]).sum(axis=0)
            parts[0] = self._now.variance * (slopes * (pairs @ slopes)).sum(axis=0)
        if self._frame.has_jumps:
            values = self.values[self._reserves]
            paired = pairs @ values
            parts[1] = self._of_product((values * paired).sum(axis=0))
            parts[1] -= 2 * (paired * self._generated[self._reserves]).sum(axis=0)
            if units is not None:
                among, across = np.split(self._traded_jumps, [1 + self._options], axis=1)
                parts[1] += ((pairs @ units) * (np.einsum("ijn,jfn->ifn", among, units) - 2 * across)).sum(axis=(0, 1))
        return parts
