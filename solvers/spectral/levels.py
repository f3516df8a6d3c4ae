"""Errors by refinement: each level doubles the grid and takes half as many times again."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.ode.reserves import Estimates
from thiele.solvers.spectral.groups import Group

DEFAULT_TOLERANCE = 1e-4

# In grid values: refine past the default tolerance within the first, and give up past the second.
_CHEAP, _DEAREST = 1.5e6, 1e8
_BEST = 1e-7
_LARGEST_GRID = 2**17


class Problem(Protocol):
    @property
    def group(self) -> Group: ...

    def solve(self, level: int) -> Floats: ...

    def cost(self, level: int) -> float: ...

    def scales(self, figures: Floats) -> Floats: ...


def refined(problem: Problem, tolerance: float | None) -> Estimates:
    results = [problem.solve(0)]
    while True:
        results.append(problem.solve(len(results)))
        figures, errors = _best(results)
        scales = problem.scales(figures)
        errors = errors + (problem.group.left_out + 1e-9) * scales
        reached, cost = np.max(errors / np.maximum(scales, 1e-280)), problem.cost(len(results))
        wanted = tolerance or (_BEST if cost <= _CHEAP else DEFAULT_TOLERANCE)
        dearest = _DEAREST * (10 if tolerance else 1)
        if reached <= wanted or cost > dearest or problem.group.extent.size << len(results) > _LARGEST_GRID:
            return Estimates(figures, errors, scales)


def _best(results: Sequence[Floats]) -> tuple[Floats, Floats]:
    """A step in a payoff leaves an error of the first order, which extrapolation removes."""
    change = results[-1] - results[-2]
    if len(results) < 3:
        return results[-1], 2 * np.abs(change)
    earlier = results[-2] - results[-3]
    halves = np.abs(earlier - 2 * change) < np.abs(change) / 4
    # Two levels can agree by chance, so the change before them must bear them out.
    plain = np.maximum(2 * np.abs(change), np.abs(earlier) / 50)
    extrapolated = np.maximum(2 * np.abs(earlier - 2 * change), np.abs(change) / 20)
    return results[-1] + halves * change, np.where(halves, extrapolated, plain)


def sampled(problems: Sequence[Problem]) -> Estimates:
    """The mean of independent samples, with its standard error plus the bias that a finer level shows in the first."""
    results = np.array([problem.solve(0) for problem in problems])
    bias = 2 * np.abs(problems[0].solve(1) - results[0])
    figures = results.mean(axis=0)
    return Estimates(figures, results.std(axis=0, ddof=1) / np.sqrt(len(results)) + bias, problems[0].scales(figures))
