"""Averages formulas around their kinks and steps, so that the error does not depend on where in a cell these fall."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thiele.contracts.arrays import Bools, Floats, Ints
from thiele.contracts.expressions.queries import Switch, switches
from thiele.contracts.expressions.tree import TIME, Formula
from thiele.solvers.chain.breaks import side_of
from thiele.solvers.factors.grid.space.lattice import Lattice, along

_SECTIONS = 32
_SHARES = np.linspace(0, 1, _SECTIONS + 1)[:, None]
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Sampling:
    """Evaluate at `levels`, then `average`. Without any `entries` the levels are the lattice's own.

    The entries are weights, the nodes whose averages they enter, and the positions in the levels that they weigh.
    """

    lattice: Lattice
    levels: dict[str, Floats]
    entries: tuple[Floats, Ints, Ints] | None = None

    def average(self, values: Floats) -> Floats:
        if self.entries is None or values.size == 1:
            return values
        weights, nodes, points = self.entries
        return np.bincount(nodes, weights * values[points]).astype(float).reshape(self.lattice.shape)

    def average_rows(self, matrix: sparse.csr_array) -> sparse.csr_array:
        if self.entries is None:
            return matrix
        weights, nodes, points = self.entries
        averaging = sparse.csr_array((weights, (nodes, points)), shape=(self.lattice.size, matrix.shape[0]))
        return sparse.csr_array(averaging @ matrix)


class Kinks:
    """Of some formulas. A `positive` average keeps their sign, and is of second order; the other is of fourth."""

    def __init__(self, lattice: Lattice, formulas: Iterable[Formula], *, positive: bool) -> None:
        self._lattice, self._reach = lattice, 1 if positive else 2
        self._switches: list[list[Switch]] = [[] for _ in lattice.lines]
        for tree in dict.fromkeys(formula.tree for formula in formulas):
            earlier: set[str] = set()
            for line, own in zip(lattice.lines, self._switches, strict=True):
                if line.axis.moving:
                    own += [each for each in switches(tree, line.axis.name) if earlier.isdisjoint(each.level.names)]
                    earlier.add(line.axis.name)
        self._travel = any(TIME in each.level.names for own in self._switches for each in own)
        self._known: Sampling | None = None

    def sampling(self, years: float) -> Sampling:
        if self._known is None or self._travel:
            self._known = self._sampling(years)
        return self._known

    def _sampling(self, years: float) -> Sampling:
        lattice = self._lattice
        levels, own, count = [lattice.flat_levels], np.ones(lattice.size), lattice.size
        entries: list[tuple[Floats, Ints, Ints]] = []
        for which, found in enumerate(self._switches):
            # Positions run along this line first; `order` gives the node at each.
            order = along(np.arange(lattice.size).reshape(lattice.shape), which).ravel()
            roots = np.concatenate([[], *(self._roots(each, years, which, order) for each in found)])
            if not roots.size:
                continue
            averaged, cells, shares, weights = self._quadrature(roots, which)
            own[order[averaged]] -= 1
            for offset in range(1 - self._reach, self._reach + 1):
                kept = np.flatnonzero(averaged[(cells + offset) % lattice.size])
                kernel = self._kernel(np.abs(shares[kept] - offset))
                entries.append((weights[kept] * kernel, order[cells[kept] + offset], count + kept))
            levels.append(self._levels(which, order, cells, shares))
            count += len(cells)
        if not entries:
            return Sampling(lattice, lattice.levels)
        nodes = np.arange(lattice.size)
        weights, rows, columns = map(np.concatenate, zip((own, nodes, nodes), *entries, strict=True))
        joined = {name: np.concatenate([each[name] for each in levels]) for name in lattice.levels}
        return Sampling(lattice, joined, (weights, rows, columns))

    def _levels(self, which: int, order: Ints, cells: Ints, shares: Floats) -> dict[str, Floats]:
        line = self._lattice.lines[which]
        levels = {name: level[order[cells]] for name, level in self._lattice.flat_levels.items()}
        return levels | {line.axis.name: line.levels(cells % len(line) + shares)}

    def _roots(self, switch: Switch, years: float, which: int, order: Ints) -> Floats:
        """The positions at which it switches."""
        lattice, length = self._lattice, len(self._lattice.lines[which])
        at_nodes = lattice.spread(lattice.system.at(years, lattice.levels).points.raw(switch.level))
        cells = np.flatnonzero(np.abs(np.diff(side_of(at_nodes.ravel()[order], switch))) > 0)
        cells = cells[cells % length < length - 1]
        if not cells.size:
            return np.zeros(0)
        level = lattice.system.at(years, self._levels(which, order, cells, _SHARES)).points.raw(switch.level)
        sides = side_of(level, switch)
        section, cell = np.nonzero(np.abs(np.diff(sides, axis=0)) > 0)
        before, after = level[section, cell], level[section + 1, cell]
        crossed = np.maximum(sides[section, cell], sides[section + 1, cell])
        return np.asarray(cells[cell] + (section + (crossed - before) / (after - before)) / _SECTIONS)

    def _quadrature(self, roots: Floats, which: int) -> tuple[Bools, Ints, Floats, Floats]:
        """Whether to average at each position; and the cell, share of it and weight of each point of a Gauss rule."""
        line, reach = self._lattice.lines[which], self._reach
        averaged, needed = np.zeros((2, self._lattice.size), dtype=bool)
        near = (roots.astype(np.int64)[:, None] + np.arange(1 - reach, reach + 1)) % len(averaged)
        averaged[near] = line.is_regular[near % len(line)]
        needed[np.flatnonzero(averaged)[:, None] + np.arange(-reach, reach)] = True
        cuts = np.unique(np.concatenate([np.flatnonzero(needed), np.flatnonzero(needed) + 1, roots]))
        cells = cuts[:-1].astype(np.int64)
        kept = needed[cells]
        starts, widths = (cuts[:-1] - cells)[kept, None], np.diff(cuts)[kept, None] / 2
        shares, weights = (starts + widths * (1 + _ROOTS)).ravel(), (widths * _WEIGHTS).ravel()
        return averaged, np.repeat(cells[kept], len(_ROOTS)), shares.astype(float), weights

    def _kernel(self, distance: Floats) -> Floats:
        """The weight that linear or cubic interpolation gives a node at this distance."""
        if self._reach == 1:
            return 1 - distance
        return (1 - distance) * (2 - distance) * np.where(distance < 1, (1 + distance) / 2, (3 - distance) / 6)
