"""The nodes of one driver: differences and interpolation along them. Both are exact for what is linear in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Bools, Floats, Ints
from thiele.solvers.factors.grid.space.axes import Axis

# A stencil's weights are for the nodes at these offsets.
OFFSETS = (-2, -1, 0, 1, 2)

# Where neighbouring cells differ by more than this factor, wide stencils are unstable.
_MOST_GROWTH = 2.0


@dataclass(frozen=True)
class Line:
    """The axis with each cell cut into `level`, and without the share `trim` of them at each end that is cut."""

    axis: Axis
    level: int
    trim: float = 0.0

    @cached_property
    def _kept(self) -> range:
        cells = self.axis.cells * self.level
        dropped = int(np.ceil(self.trim * cells))
        return range(dropped * self.axis.cut[0], cells + 1 - dropped * self.axis.cut[1])

    def __len__(self) -> int:
        return len(self._kept)

    def levels(self, positions: Floats) -> Floats:
        """Node k is at position k."""
        low, high = self.axis.ends
        return self.axis.levels(low + (high - low) * (self._kept.start + positions) / (self.axis.cells * self.level))

    @cached_property
    def nodes(self) -> Floats:
        return self.levels(np.arange(len(self), dtype=float))

    @cached_property
    def is_regular(self) -> Bools:
        """Whether a node has two neighbours on each side, nearly evenly spaced."""
        even = np.abs(np.diff(np.log(np.diff(self.nodes)))) < np.log(_MOST_GROWTH)
        return np.pad(even[:-2] & even[1:-1] & even[2:], 2)

    @cached_property
    def _gaps(self) -> Floats:
        """From each node to each of its stencil."""
        padded = np.pad(self.nodes, 2, mode="edge")
        return np.array([padded[2 + offset :][: len(self)] for offset in OFFSETS]) - self.nodes

    @cached_property
    def slope(self) -> Floats:
        """The first derivative's weights, by offset and node."""
        weights = np.where(self.is_regular, _column(1, -8, 0, 8, -1) / 12, _column(0, -1, 0, 1, 0) / 2)
        weights[:, 0], weights[:, -1] = (0, 0, -1, 1, 0), (0, -1, 1, 0, 0)
        # A driver spends time at a limit, so there the order matters.
        if not self.axis.cut[0] and self.is_regular[2]:
            weights[:, 0] = 0, 0, -1.5, 2, -0.5
        if not self.axis.cut[1] and self.is_regular[-3]:
            weights[:, -1] = 0.5, -2, 1.5, 0, 0
        return np.asarray(weights / (weights * self._gaps).sum(axis=0))

    @cached_property
    def spacing(self) -> Floats:
        weights = np.where(self.is_regular, _column(1, -8, 0, 8, -1) / 12, _column(0, -1, 0, 1, 0) / 2)
        return np.asarray((weights * self._gaps).sum(axis=0))

    @cached_property
    def curvature(self) -> Floats:
        """The second derivative's weights. It is 0 at the ends."""
        weights = np.where(self.is_regular, _column(-1, 16, -30, 16, -1) / 12, _column(0, 1, -2, 1, 0))
        weights[:, [0, -1]] = 0.0
        return self._blind_to_lines(weights) / self.spacing**2

    @cached_property
    def _upwinding(self) -> Floats:
        """What a unit of drift adds to the central difference to make it lean upwind."""
        return np.where(
            self.is_regular,
            self._blind_to_lines(_column(-1, 4, -6, 4, -1) / 12) / self.spacing,
            self.curvature * self.spacing / 2,
        )

    def _blind_to_lines(self, weights: Floats) -> Floats:
        return np.asarray(weights - (weights * self._gaps).sum(axis=0) * self.slope)

    def generator(self, drift: Floats, variance: Floats) -> Floats:
        """The weights of drift V' + variance V'' / 2. The arguments have three axes, of which this line is the last."""
        flow = np.abs(drift) * self.spacing
        leaning = np.abs(drift) * (flow / (np.hypot(flow, 2 * variance) + 1e-300)) ** 2
        # Next to a limit that the drift leaves, a stencil of first order would spoil the rest.
        for node, is_cut in zip((1, -2), self.axis.cut, strict=True):
            leaning[..., node] *= is_cut
        terms = (self.slope, drift), (self.curvature, variance / 2), (self._upwinding, leaning)
        return np.asarray(sum(weights[:, None, None] * factor for weights, factor in terms))

    @cached_property
    def slope_matrix(self) -> Floats:
        return np.asarray(
            sum(np.eye(len(self), k=k) * row[:, None] for k, row in zip(OFFSETS, self.slope, strict=True))
        )

    def interpolation(self, levels: Floats, points: int) -> tuple[Ints, Floats]:
        """The nodes and their weights, by point and level. It is linear beyond the ends and where cells are uneven."""
        nodes, points = self.nodes, min(points, len(self))
        cell = np.clip(np.searchsorted(nodes, levels) - 1, 0, len(self) - 2)
        share = (levels - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
        middle = cell + (share > 0.5) if points % 2 else cell + 1
        used = np.clip(middle - points // 2, 0, len(self) - points) + np.arange(points)[:, None]
        at = nodes[used]
        weights = np.ones(used.shape)
        for own in range(points):
            for other in set(range(points)) - {own}:
                weights[own] *= (levels - at[other]) / (at[own] - at[other])
        curved = self.is_regular[np.clip(middle, 2, len(self) - 3)] & (np.abs(share - 0.5) < 0.51)
        return used, np.where(curved, weights, (used == cell) * (1 - share) + (used == cell + 1) * share)


def _column(*weights: float) -> Floats:
    return np.array(weights, dtype=float)[:, None]
