"""A system's family of lattices and steps: at level k, each cell and step of the coarsest is cut into k."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from thiele.solvers.factors.grid.space.axes import Axis, axis_of
from thiele.solvers.factors.grid.space.lattice import Lattice
from thiele.solvers.factors.grid.space.lines import Line
from thiele.solvers.factors.grid.space.pilot import Pilot
from thiele.solvers.factors.grid.time.equation import Equation, Step, steps_of
from thiele.solvers.factors.grid.time.jumps import far_rate
from thiele.solvers.factors.grid.time.rates import rate_formulas, rates_vary
from thiele.solvers.factors.grid.time.schedule import Period, is_kinked, soonest_kink, step_counts
from thiele.solvers.factors.system import System

# Rough seconds, fixed so that the same input gives the same digits on any machine.
_A_STEP, _A_NODE = 2e-4, 1.6e-7


@dataclass(frozen=True)
class Plan:
    """The lattices go `reach` times as far as the pilot's paths, and cover the `shocks`."""

    system: System
    periods: list[Period]
    pilot: Pilot
    reach: float = 2.0
    shocks: Sequence[Mapping[str, float]] = ()

    @cached_property
    def axes(self) -> list[Axis]:
        """Those that move come first."""
        soonest, axes = soonest_kink(self.system, self.periods), []
        for name in self.system.names:
            wanted = [shock[name] for shock in self.shocks if name in shock]
            axes.append(axis_of(self.system, self.pilot, name, wanted, self.reach, soonest))
        return sorted(axes, key=lambda axis: (not axis.noisy, not axis.moving))

    @cached_property
    def _counts(self) -> list[int]:
        # Far jumps are explicit, so a step may hold about one.
        laws, level = self.system.laws, 4
        a_year = sum(far_rate(Line(axis, level), laws[axis.name]) for axis in self.axes if axis.name in laws) / 2
        return step_counts(self.system, self.periods, a_year)

    def equation(self, level: int, trim: float = 0.0) -> Equation:
        return Equation(Lattice(self.system, tuple(Line(axis, level, trim) for axis in self.axes)))

    def steps(self, level: int, *, settling: bool = False) -> list[Step]:
        return steps_of(self.periods, [count * level for count in self._counts], settling=settling)

    def cost(self, level: int, channels: int = 1) -> float:
        system, lengths = self.system, {axis.name: axis.cells * level + 1 for axis in self.axes}
        block = len(system.joint_regimes) * len(system.model.live_states)
        jumping = sum(length / 300 for name, length in lengths.items() if name in system.laws)
        a_step = 1.0
        a_node = (max(sum(axis.moving for axis in self.axes), 1) + block / 10 + jumping) * (1 + channels) / 2
        if rates_vary(system):
            kinked = is_kinked(system, rate_formulas(system))
            a_step, a_node = 2 + 2 * kinked, a_node + 1 + block / 4 + kinked / 2
        return sum(self._counts) * level * (_A_STEP * a_step + _A_NODE * a_node * block * math.prod(lengths.values()))
