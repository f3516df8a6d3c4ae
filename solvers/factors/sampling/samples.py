"""The paths that have been run on some meshes, and what each scramble makes of them."""

from collections.abc import Sequence

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.paths import SobolDraws
from thiele.solvers.factors.protocol import Request
from thiele.solvers.factors.sampling.batches import BLOCKS, SCRAMBLES, Batch, Means
from thiele.solvers.factors.sampling.starts import starts_of
from thiele.solvers.factors.sampling.work import Work
from thiele.solvers.factors.system import System

# Values in an array of a batch: enough to hide the interpreter, and few enough for the cache.
_WIDTH = 24_000
_RIDGE = 1e-8


class Sample:
    """Each row of `mix` combines the meshes, which take every `strides`-th of the `times`, into one quantity.

    The bumps for slopes shrink with the steps, and are `fineness` times the usual on the coarsest mesh.
    """

    def __init__(
        self, work: Work, request: Request, times: Floats, strides: Sequence[int], mix: Floats, fineness: float
    ) -> None:
        self._system: System = work.system
        self._work, self._request, self._times, self._mix = work, request, times, mix
        self._meshes = tuple(
            (each, starts_of(work.system, request, fineness * each / max(strides))) for each in strides
        )
        self._steps = sum((len(times) - 1) // stride for stride in strides)
        self._most_points = 2 ** int(np.log2(max(_WIDTH / SCRAMBLES / work.starts, 8 * BLOCKS)))
        self.points, self._means = 0, Means(np.zeros(0), np.zeros(0))

    def cost(self, points: int) -> float:
        return self._work.cost(self._steps, points * SCRAMBLES, batches=-(-points // self._most_points))

    def batches(self, points: int) -> list[Batch]:
        """For this many more points of each scramble: any power of 2 at first, and later as many as there are."""
        size, system, seed = min(points, self._most_points), self._system, (self._request.seed, len(self._meshes))
        return [
            Batch(system, self._work.first, self._times, self._meshes, SobolDraws(seed, SCRAMBLES, size, first))
            for first in range(self.points, self.points + points, size)
        ]

    def add(self, points: int, results: Sequence[Means]) -> None:
        """Each doubling keeps the earlier points and the new ones as a few blocks each."""
        parts = [results] if not self.points else [[self._means], results]
        self._means = Means(
            np.concatenate([_blocks([each.figures for each in part]) for part in parts], axis=-1),
            np.concatenate([_blocks([each.controls for each in part]) for part in parts], axis=-1),
        )
        self.points += points
        figures, controls = (np.tensordot(self._mix, each, 1) for each in (self._means.figures, self._means.controls))
        self.by_payment: Floats = figures.mean(axis=(-2, -1))
        if not self._request.by_payment:
            figures = figures.sum(axis=3, keepdims=True)
        self.estimates = np.array([_controlled(*pair) for pair in zip(figures, controls, strict=True)])
        self.is_certain = not controls.any() and not np.ptp(figures, axis=(-2, -1)).any()


def _blocks(parts: Sequence[Floats]) -> Floats:
    joined = np.concatenate(parts, axis=-1)
    return np.asarray(joined.reshape(*joined.shape[:-1], BLOCKS, joined.shape[-1] // BLOCKS).mean(axis=-1))


def _controlled(figures: Floats, controls: Floats) -> Floats:
    """Each scramble's mean, less its controls. Coefficients fitted on the other scrambles add no bias."""
    sizes = controls.std(axis=(1, 2))
    varies = sizes > 1e-9 * np.abs(controls).max(axis=(1, 2), initial=0.0)
    means: Floats = figures.mean(axis=-1)
    if not varies.any():
        return means
    controls = controls[varies] / sizes[varies, None, None]
    centred = controls - controls.mean(axis=(1, 2), keepdims=True)
    squares = np.einsum("csb,dsb->scd", centred, centred)
    others = squares.sum(axis=0) - squares + _RIDGE * controls[0].size * np.eye(len(controls))
    solved = np.linalg.solve(others, controls.mean(axis=-1).T[..., None])[..., 0]
    weights = np.einsum("sc,ctb->stb", solved, centred) * (1 - np.eye(SCRAMBLES))[..., None]
    deviations = figures - means.mean(axis=-1)[..., None, None]
    return np.asarray(means - np.einsum("...tb,stb->...s", deviations, weights))
