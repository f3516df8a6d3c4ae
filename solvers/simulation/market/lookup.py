"""Reads a table over a uniform grid of log prices at the price of each path."""

import numpy as np

from thiele.contracts.arrays import Floats


class Lookup:
    """`logs` are on the same scale as the `grid`. The last axis of a table runs along the grid."""

    def __init__(self, grid: Floats, logs: Floats) -> None:
        self._spacing = (grid[-1] - grid[0]) / (len(grid) - 1)
        inside = np.clip(logs, grid[1], grid[-2])
        self.outside = np.flatnonzero(inside != logs)
        self._growth = np.expm1(logs[self.outside] - inside[self.outside])
        position = (inside - grid[0]) / self._spacing
        self._cell = np.clip(position.astype(np.intp), 1, len(grid) - 3)
        self._share = position - self._cell

    def flat(self, table: Floats) -> Floats:
        """Linear between nodes, and constant outside the grid."""
        values: Floats = np.diff(table).take(self._cell, axis=-1)
        values *= self._share
        values += table.take(self._cell, axis=-1)
        return values

    def linear(self, table: Floats) -> Floats:
        """As `flat`, but linear in the price outside the grid."""
        values = self.flat(table)
        if len(self.outside):
            cell = self._cell[self.outside]
            rise = table[..., cell + 1] - table[..., cell]
            values[..., self.outside] += (
                rise / np.abs(np.expm1(self._spacing * np.where(cell > 1, -1, 1))) * self._growth
            )
        return values

    def cubic(self, table: Floats) -> tuple[Floats, Floats]:
        """Values, and their slopes in the log price; linear in the price outside the grid."""
        before, low, high, after = table[..., :-3], table[..., 1:-2], table[..., 2:-1], table[..., 3:]
        bend, twist = (before + high) / 2 - low, (after - before) / 6 + (low - high) / 2
        terms = (each.take(self._cell - 1, axis=-1) for each in (low, high - low - bend - twist, bend, twist))
        (level, rise, bend, twist), share = terms, self._share
        values = level + share * (rise + share * (bend + share * twist))
        slopes = (rise + share * (2 * bend + 3 * share * twist)) / self._spacing
        values[..., self.outside] += slopes[..., self.outside] * self._growth
        slopes[..., self.outside] *= 1 + self._growth
        return values, slopes
