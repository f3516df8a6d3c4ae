"""Reserves at any time and levels, from one lattice."""

import math
from bisect import bisect_right
from dataclasses import replace
from itertools import pairwise

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.factors.grid.plan import Plan
from thiele.solvers.factors.grid.space.lattice import along
from thiele.solvers.factors.grid.time.marching import Backward, Reserves
from thiele.solvers.factors.system import Levels

# Past this many numbers only some steps are kept, and those between them are worked out again when they are needed.
_MOST_KEPT = 4_000_000


class GridSurface:
    def __init__(self, plan: Plan, level: int, time_level: int) -> None:
        equation = plan.equation(level)
        self._system, self._lattice, self._march = plan.system, equation.lattice, Backward(equation)
        self._steps = plan.steps(time_level, settling=True)
        self._starts, count = [step.start for step in self._steps], len(self._steps)
        self._stride = 1 if count * equation.rows * self._lattice.size <= _MOST_KEPT else math.isqrt(count) + 1
        reserves = self._march.at_horizon
        self._kept = {count: reserves}
        for position in reversed(range(count)):
            reserves = self._march.step(reserves, self._steps[position])
            if position % self._stride == 0:
                self._kept[position] = reserves
        self._recent: dict[int, Reserves] = {}
        self._last: tuple[float, Floats] | None = None

    def at(self, years: float, levels: Levels, *, slopes: bool) -> tuple[Floats, dict[str, Floats]]:
        system, lattice = self._system, self._lattice
        if self._last is None or self._last[0] != years:
            self._last = years, self._values(years)
        values = self._last[1]
        matrix = lattice.interpolation({name: np.atleast_1d(levels[name]) for name in lattice.levels})

        def read(field: Floats) -> Floats:
            found = np.zeros((len(system.contract.states), matrix.shape[0]))
            found[list(system.model.live_states)] = (matrix @ field.reshape(len(field), -1).T).T
            return found

        found = {}
        for which, line in enumerate(lattice.lines if slopes else ()):
            name = line.axis.name
            unit = levels[name] if any(each.name == name for each in system.assets) else 1.0
            found[name] = unit * read(along(along(values, which) @ line.slope_matrix.T, which))
        return read(values), found

    def _values(self, years: float) -> Floats:
        if years >= self._system.horizon - INSTANT or not self._steps:
            return np.asarray(self._march.at_horizon.values[0])
        position = max(bisect_right(self._starts, years + INSTANT) - 1, 0)
        step = self._steps[position]
        if years <= step.start + INSTANT:
            return np.asarray(self._reserves(position).values[0])
        reserves = self._reserves(position + 1)
        # Just before a date the reserve is still sharp, and one step would not do.
        cuts = np.linspace(step.end, years, 5 if step.meets else 2)
        for end, start in pairwise(cuts):
            part = replace(step, start=start, end=end, meets=step.meets if end == step.end else None)
            reserves = self._march.step(reserves, part)
        return np.asarray(reserves.values[0])

    def _reserves(self, position: int) -> Reserves:
        """At the start of that step."""
        if position not in self._kept and position not in self._recent:
            later = min(position - position % self._stride + self._stride, len(self._steps))
            reserves, self._recent = self._kept[later], {}
            for earlier in reversed(range(position, later)):
                self._recent[earlier] = reserves = self._march.step(reserves, self._steps[earlier])
        return self._kept.get(position) or self._recent[position]
