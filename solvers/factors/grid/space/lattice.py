"""Every combination of regimes and nodes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from thiele.contracts.arrays import Array, Floats
from thiele.solvers.factors.grid.space.lines import Line
from thiele.solvers.factors.system import Levels, System


@dataclass(frozen=True)
class Lattice:
    """Arrays on it end with three axes: the joint regime, the second line (of one node if there is none), the first."""

    system: System
    lines: tuple[Line, ...]

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        return len(self.system.joint_regimes), math.prod(map(len, self.lines[1:])), len(self.lines[0])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def levels(self) -> dict[str, Floats]:
        found = {line.axis.name: along(line.nodes[None, None], which) for which, line in enumerate(self.lines)}
        for each in self.system.regimes:
            found[each.name] = np.array([joint[each.name] for joint in self.system.joint_regimes])[:, None, None]
        return found

    @cached_property
    def flat_levels(self) -> dict[str, Floats]:
        return {name: np.broadcast_to(level, self.shape).ravel() for name, level in self.levels.items()}

    def spread(self, values: Array) -> Floats:
        return np.broadcast_to(values, self.shape)

    def interpolation(self, levels: Levels, points: int = 4) -> sparse.csr_array:
        """The matrix that takes values on the flattened lattice to these flat levels."""
        flat: Mapping[str, Array] = dict(zip(levels, np.broadcast_arrays(*levels.values()), strict=True))
        count = len(flat[self.lines[0].axis.name])
        used, weights = np.zeros((1, count), dtype=np.int64), np.ones((1, count))
        for each in self.system.regimes:
            used = used * len(each.labels) + flat[each.name].astype(np.int64)
        for line in reversed(self.lines):
            nodes, shares = line.interpolation(flat[line.axis.name], points)
            used = (used[:, None] * len(line) + nodes).reshape(-1, count)
            weights = (weights[:, None] * shares).reshape(-1, count)
        rows = np.arange(count + 1) * len(used)
        return sparse.csr_array((weights.T.ravel(), used.T.ravel(), rows), shape=(count, self.size))


def applied(matrix: sparse.csr_array | sparse.csc_array | sparse.dia_array, values: Floats) -> Floats:
    """A square matrix on the flattened lattice, times each of the fields in `values`."""
    fields = values.reshape(-1, matrix.shape[1]).T
    return np.ascontiguousarray((matrix @ fields).T, dtype=float).reshape(values.shape)


def along(values: Array, which: int) -> Array:
    """With the axis of that line last. Doing it again undoes it."""
    return values.swapaxes(-1, -2) if which else values
