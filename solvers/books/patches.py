"""One polynomial for a box of policies: how accurate it is, and what to try next."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.solvers.books.boxes import Box
from thiele.solvers.books.chebyshev import Series, amplification, grid
from thiele.solvers.books.groups import sample_of

# From the shapes' figures, errors and least scales for some policies: by what factor each misses the tolerance.
Excess = Callable[[Floats, Ints], Floats]

_HIGHEST_DEGREE = 48
_ROUNDING = 2e-15


@dataclass(frozen=True)
class Patch:
    """`budget` is the number of solves that it may still cost. `depth` counts the halvings that led to it."""

    box: Box
    degrees: tuple[int, ...]
    budget: float
    depth: int = 0

    @classmethod
    def first(cls, box: Box, budget: float, depth: int = 0) -> "Patch":
        axes = int((~box.is_flat).sum())
        degree = 8 if axes == 1 or 16 * 9**axes < budget else 6 if axes == 2 else 4
        return cls(box, tuple(0 if flat else degree for flat in box.is_flat), budget, depth)

    @cached_property
    def probes(self) -> Ints:
        """The positions of the members that are solved directly, to check the polynomial."""
        size = len(self.box.members)
        return sample_of(size, min(2 + size // 64, 48))

    @property
    def cost(self) -> int:
        return math.prod(degree + 1 for degree in self.degrees) + len(self.probes)

    @property
    def is_worthwhile(self) -> bool:
        return self.cost <= self.budget

    def nodes(self) -> Floats:
        return self.box.inputs_at(grid(self.degrees))

    def halves(self, spent: float, axis: int | None = None) -> list["Patch"]:
        axes = np.flatnonzero(self.degrees)
        if not axes.size:
            return []
        share = (self.budget - spent) / len(self.box.members)
        boxes = self.box.halves(axes[self.depth % len(axes)] if axis is None else axis)
        return [Patch.first(box, share * len(box.members), self.depth + 1) for box in boxes if len(box.members)]


class Fit:
    """`solved` holds figures, errors and least scales by kind and shape: at the nodes, and then at the probes."""

    def __init__(self, patch: Patch, solved: Floats) -> None:
        self._patch, self._shape = patch, solved.shape[1:3]
        at_nodes, at_probes = np.split(solved.reshape(3, -1, solved.shape[-1]), [-len(patch.probes)], axis=-1)
        self._series = Series.through(at_nodes[0], patch.degrees)
        noise = at_nodes[1].max(axis=1) + _ROUNDING * np.abs(at_nodes[0]).max(axis=1)
        self._tails = [self._series.tail(axis, noise) for axis in range(len(patch.degrees))]
        expected = amplification(patch.degrees) * noise + sum(tail for tail, _ in self._tails)
        missed = np.abs(self._series(patch.box.in_cube(patch.probes)) - at_probes[0]) - at_probes[1]
        # A polynomial that misses a probe by more than it should has overlooked something, and is not trusted.
        self.is_sound = bool((missed.max(axis=1) <= expected).all())
        self._errors = np.maximum(expected, 4 * missed.max(axis=1))
        least = np.where(at_nodes[2] > 0, at_nodes[2], np.inf).min(axis=1)
        self._least_scales = np.where(np.isfinite(least), least, 0.0)

    def at(self, which: Ints | slice) -> Floats:
        """Figures, errors and least scales for some members."""
        figures = self._series(self._patch.box.in_cube(which))
        found = np.empty((3, *figures.shape))
        found[0], found[1], found[2] = figures, self._errors[:, None], self._least_scales[:, None]
        return found.reshape(3, *self._shape, -1)

    def successors(self, excess: Excess) -> list[Patch]:
        """Better patches, if they would cost less than solving the members that this one fails."""
        patch, members = self._patch, self._patch.box.members
        if not self.is_sound:
            return patch.halves(patch.cost)
        sample = sample_of(len(members), 1024)
        found = self.at(sample)
        failing = len(members) * np.mean(excess(found, members[sample]) > 1)
        if failing <= patch.cost:
            return []
        # A few members may have figures so near 0 that they are cheaper to solve than to reach.
        rank = int(len(sample) * (1 - patch.cost / len(members) / 2))
        degrees = list(patch.degrees)
        for axis, (tail, decay) in enumerate(self._tails):
            found[1] = np.where(decay > 0, tail, 0.0).reshape(*self._shape, 1)
            shortfall = 2 * len(degrees) * np.partition(excess(found, members[sample]), rank)[rank]
            if shortfall > 1:
                relative = tail / np.maximum(np.abs(found[0]).max(axis=-1).reshape(-1), 1e-300)
                slowest = max(decay[np.argmax(relative * (decay > 0))], 1e-3)
                degrees[axis] += int(min(1 + np.ceil(np.log(shortfall) / -np.log(slowest)), 1.5 * degrees[axis]))
        if max(degrees) > _HIGHEST_DEGREE:
            return patch.halves(patch.cost, int(np.argmax(degrees)))
        better = replace(patch, degrees=tuple(degrees), budget=patch.budget - patch.cost)
        return [better] if better.degrees != patch.degrees and better.cost < failing else []
