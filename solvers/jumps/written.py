"""A jump density that the user wrote as an expression."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Array, Floats
from thiele.contracts.errors import InputError, ModelError, Origin
from thiele.contracts.expressions.evaluation import evaluate, explain
from thiele.contracts.expressions.queries import Switch, derivative, switches
from thiele.contracts.expressions.tree import Expr, Formula, nodes
from thiele.contracts.market import JUMP_SIZE
from thiele.solvers.chain.breaks import first_change, side_of
from thiele.solvers.jumps.densities import DensityLaw
from thiele.solvers.jumps.law import JumpLaw, Tail, no_jumps
from thiele.solvers.jumps.panels import CORE, LARGEST_JUMP

_SAMPLES = 4001
# Below this a density is about to underflow, and says nothing more about its tail.
_FAINT = 1e-250


def written_law(formula: Formula, values: Mapping[str, Array], low: float, high: float, origin: Origin) -> JumpLaw:
    inputs = {name: np.reshape(values[name], ()) for name in formula.names - {JUMP_SIZE}}
    law = Written(formula, inputs, max(low, -LARGEST_JUMP), min(high, LARGEST_JUMP), origin=origin)
    if low <= -LARGEST_JUMP:
        law = law.with_tail(-1.0)
    if high >= LARGEST_JUMP:
        law = law.with_tail(1.0)
    if any(core.power > 2.999 for core in law.cores):
        problem = "near z = 0 it grows as fast as 1 / |z| ** 3, so the jumps have no finite variance; use a lower power"
        raise InputError(formula.origin.says(problem))
    return law if law.rate else no_jumps(origin)


@dataclass(frozen=True, eq=False)
class Written(DensityLaw):
    formula: Formula
    inputs: Mapping[str, Array]
    low: float
    high: float

    def _at(self, tree: Expr, x: Floats) -> Floats:
        return np.array(np.broadcast_to(evaluate(tree, {**self.inputs, JUMP_SIZE: x}), x.shape))

    def unchecked_density(self, x: Floats) -> Floats:
        return self._at(self.formula.tree, x)

    def density(self, x: Floats) -> Floats:
        density = self.unchecked_density(x)
        faulty = ~((density >= 0) & np.isfinite(density))
        if faulty.any():
            nearest = np.abs(x[faulty]).argmin()
            size, value = x[faulty][nearest], density[faulty][nearest]
            problem = f"it is negative ({value:.6g}); correct it, or narrow `low` and `high`"
            if not np.isfinite(value):
                problem = explain(self.formula.tree, {**self.inputs, JUMP_SIZE: np.asarray(size)})
            raise InputError(self.formula.origin.says(f"at z = {size:.4g}, {problem}"))
        return density

    @cached_property
    def edges(self) -> Floats:
        """Panels end at each jump or kink, and close in on each peak of an exponential, however narrow."""
        tree = self.formula.tree
        steps = [self._crossings(switch) for switch in switches(tree, JUMP_SIZE)]
        exponents = [node.args[0] for node in nodes(tree) if node.op == "exp"]
        peaks = [self._crossings(Switch(derivative(each, JUMP_SIZE))) for each in exponents]
        closing = np.outer([-1, 1], 16.0 ** -np.arange(1, 6)).ravel()
        inner = np.concatenate([np.zeros(0), *steps, *(np.add.outer(each, closing).ravel() for each in peaks)])
        return np.append([self.low, self.high], np.clip(inner, self.low, self.high))

    def _crossings(self, switch: Switch) -> Floats:
        def side(x: Floats) -> Floats:
            return side_of(self._at(switch.level, x), switch)

        samples = np.sinh(np.linspace(math.asinh(self.low), math.asinh(self.high), _SAMPLES))
        crossed = np.abs(np.diff(side(samples))) > 0
        roots = first_change(side, samples[:-1][crossed], samples[1:][crossed])
        return roots[np.abs(roots) > CORE]

    def with_tail(self, side: float) -> "Written":
        """Fit exp(-decay |x|) times a power to the far end of one side, and stop where nothing is left."""
        sizes = LARGEST_JUMP * 2.0 ** np.linspace(-24, 0, 385)
        sizes = sizes[(side * sizes >= self.low) & (side * sizes <= self.high)]
        heights = self.unchecked_density(side * sizes)
        seen = np.flatnonzero(heights > _FAINT)
        if not len(seen) or seen[-1] < 2 or heights[seen[-1] - 2 : seen[-1]].min() <= 0:
            return self
        last = seen[-1]
        if last + 1 < len(sizes) and heights[last] > 1e-100:
            return self
        far = slice(last - 2, last + 1)
        basis = np.stack([sizes[far], np.log(sizes[far]), np.ones(3)], axis=1)
        decay = round(float(np.linalg.solve(basis, -np.log(heights[far]))[0]), 7)
        if not decay > 0 or (side < 0 and heights[last] > 1e-14):
            limit = "`high`" if side > 0 else "`low`"
            raise ModelError(self.formula.origin.says(f"large jumps die out too slowly; give a {limit} within 50 of 0"))
        tail = Tail(decay, self.formula.origin, "give a finite `high`, or let it fall as exp(-rate * |z|) with a rate")
        return replace(self, up=tail, high=sizes[last]) if side > 0 else replace(self, down=tail, low=-sizes[last])
