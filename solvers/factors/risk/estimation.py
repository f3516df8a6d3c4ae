"""Sums a problem on enough paths and steps, and says how far off each row may be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.commands.sources import Sources
from thiele.solvers.factors.paths import SobolDraws
from thiele.solvers.factors.protocol import Request
from thiele.solvers.factors.risk.integration import Effort, Problem, Sums, sums_of
from thiele.solvers.factors.risk.readings import ACCURACIES
from thiele.solvers.simulation.sampling import standard_error

DEFAULT_TOLERANCE = 1e-2

_SCRAMBLES, _FEWEST_POINTS, _POINTS, _MOST_POINTS = 16, 16, 256, 2048
_ROUNDING = 1e-15
_PANELS, _STEPS = 16, 48
# Paths times panels, summed over the kinds of policy: the most for a tolerance of the user's, and for the default.
_MOST_WORK, _MOST_BY_DEFAULT = 2**25, 2**19


@dataclass(frozen=True)
class Estimate:
    """By time, criterion and row. `noise` is one standard error; the steps and the surfaces each leave a bias."""

    figures: Floats
    noise: Floats
    step_bias: Floats
    surface_bias: Floats
    paths: int
    method: str

    @property
    def errors(self) -> Floats:
        return self.noise + self.step_bias + self.surface_bias


def scales_of(figures: Floats) -> Floats:
    """A part is held to the accuracy of a tenth of the residual, and that to a thousandth of the whole."""
    largest = np.abs(figures).max(axis=0)
    return np.maximum(largest, np.maximum(largest[:, 1:2] / 10, largest[:, :1] / 1000)) + 0 * figures


def estimate_of(problems: Sequence[Problem], sources: Sources, request: Request) -> Estimate:
    """Of one problem, or of the mean of several samples of a book."""
    kinds, is_sampled = sum(len(each.holdings) for each in problems), len(problems) > 1
    paths = _SCRAMBLES * _POINTS if is_sampled or request.paths is None else request.paths
    wanted, panels = request.tolerance or DEFAULT_TOLERANCE, _PANELS // (1 + is_sampled)
    while True:
        found = _estimate(problems, sources, request, paths, panels)
        limits = wanted * scales_of(found.figures)
        allowed = np.maximum(limits - found.surface_bias, np.maximum(limits, found.surface_bias) / 2)
        missing = found.noise + found.step_bias > allowed
        is_noisy, is_biased = ((part[missing] > allowed[missing] / 2).any() for part in (found.noise, found.step_bias))
        more_paths = found.paths * 4 if is_noisy and request.paths is None else found.paths
        more_panels = panels * 2 if is_biased else panels
        too_dear = more_paths * more_panels * kinds > (_MOST_WORK if request.tolerance else _MOST_BY_DEFAULT)
        if is_sampled or too_dear or (more_paths, more_panels) == (found.paths, panels):
            return found
        paths, panels = more_paths, more_panels


def _estimate(problems: Sequence[Problem], sources: Sources, request: Request, paths: int, panels: int) -> Estimate:
    is_sampled = len(problems) > 1
    scrambles = 1 if is_sampled else _SCRAMBLES
    points = (
        _POINTS if is_sampled else int(np.clip(2 ** np.ceil(np.log2(paths / scrambles)), _FEWEST_POINTS, _MOST_POINTS))
    )
    batches = list(problems) if is_sampled else [problems[0]] * -(-paths // (scrambles * points))
    efforts = [
        Effort(panels, panels * _STEPS // _PANELS, SobolDraws((request.seed, batch), scrambles, points), batch == 0)
        for batch in range(len(batches))
    ]
    sums: list[Sums] = request.run([partial(sums_of, *each) for each in zip(batches, efforts, strict=True)])
    first, samples = sums[0], np.concatenate([each.samples for each in sums]) @ sources.sums
    figures = samples.mean(axis=0)
    figures[np.abs(figures) < _ROUNDING * figures[..., :1]] = 0.0
    # The steps' bias is taken to be of the first order. The midpoint rule misses far more than Gauss's does.
    step_bias = np.abs(first.longer.mean(axis=0) @ sources.sums) + np.abs(first.missed @ sources.sums).sum(axis=0) / 4
    method = max((each.method for each in sums), key=ACCURACIES.__getitem__)
    accuracy = ACCURACIES[method]
    surface_bias = accuracy * (np.abs(figures) + accuracy * figures[..., :1] * (figures != 0))
    if method == "simulation":
        rough = sums_of(batches[0], replace(efforts[0], checks_steps=False, rough=True))
        surface_bias += np.abs((rough.samples - first.samples).mean(axis=0) @ sources.sums)
    noise = standard_error(np.moveaxis(samples, 0, -1))
    return Estimate(figures, noise, step_bias, surface_bias, len(samples) * points, method)
