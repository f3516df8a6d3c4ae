"""The generator of the continuous drivers on a lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from thiele.contracts.arrays import Floats
from thiele.contracts.expressions.tree import TIME, Formula
from thiele.solvers.factors.grid.space.kinks import Kinks, Sampling
from thiele.solvers.factors.grid.space.lattice import Lattice, along, applied
from thiele.solvers.factors.grid.space.lines import OFFSETS
from thiele.solvers.factors.grid.time.jumps import JumpTerms, jump_terms
from thiele.solvers.factors.system import System


@dataclass(frozen=True)
class Motion:
    """`stencils` holds each line's weights by offset, and is what steps treat implicitly.

    The rest is the `covariance` of the two drivers, and the `far` jumps: a line, a matrix by regime, and its factor.
    """

    lattice: Lattice
    stencils: Sequence[Floats]
    covariance: Floats | None
    far: Sequence[tuple[int, Floats, Floats]]

    @cached_property
    def _matrix(self) -> "sparse.dia_array[np.float64]":
        """Of the stencils, on the flattened lattice."""
        size, diagonals = self.lattice.size, {0: np.zeros(self.lattice.size)}
        for stencil, stride in zip(self.stencils, (1, len(self.lattice.lines[0])), strict=False):
            for offset, weights in zip(OFFSETS, stencil.reshape(-1, size), strict=True):
                diagonals[offset * stride] = diagonals.get(offset * stride, 0.0) + np.roll(weights, offset * stride)
        return sparse.dia_array((np.array(list(diagonals.values())), np.array(list(diagonals))), shape=(size, size))

    @cached_property
    def _transposed_matrix(self) -> "sparse.dia_array[np.float64]":
        return self._matrix.T

    def __call__(self, values: Floats) -> Floats:
        lines, change = self.lattice.lines, applied(self._matrix, values)
        if self.covariance is not None:
            change += self.covariance * (lines[1].slope_matrix @ values @ lines[0].slope_matrix.T)
        for which, matrix, factor in self.far:
            change += factor * along(along(values, which) @ matrix.swapaxes(-1, -2), which)
        return change

    def transposed(self, weights: Floats) -> Floats:
        lines, change = self.lattice.lines, applied(self._transposed_matrix, weights)
        if self.covariance is not None:
            change += lines[1].slope_matrix.T @ (self.covariance * weights) @ lines[0].slope_matrix
        for which, matrix, factor in self.far:
            change += along(along(factor * weights, which) @ matrix, which)
        return change


def motion_formulas(system: System) -> list[Formula]:
    drivers = (*system.assets, *system.priced_assets)
    formulas = [formula for each in drivers for formula in each.dynamics_formulas()]
    if drivers and isinstance(interest := system.contract.market.interest, Formula):
        formulas.append(interest)
    for factor in system.factors:
        formulas += [each for each in (factor.drift, factor.volatility, factor.price_of_risk) if each]
    return formulas


class Motions:
    """Gives the same object for as long as the motion stays the same."""

    def __init__(self, lattice: Lattice) -> None:
        system, formulas = lattice.system, motion_formulas(lattice.system)
        self._lattice, self._kinks = lattice, Kinks(lattice, formulas, positive=True)
        on_curve = (system.assets or system.priced_assets) and not isinstance(system.contract.market.interest, Formula)
        self._varies = bool(on_curve) or any(TIME in formula.names for formula in formulas)
        self._known: Motion | None = None
        self._jumps: dict[int, tuple[Floats, JumpTerms]] = {}

    def at(self, years: float) -> Motion:
        if self._known is None or self._varies:
            self._known = self._motion(years)
        return self._known

    def _motion(self, years: float) -> Motion:
        lattice, system, sampling = self._lattice, self._lattice.system, self._kinks.sampling(years)
        scene, assets = system.at(years, sampling.levels), {each.name: each for each in system.assets}
        stencils, far = [], []
        covariance = system.correlation(system.names[:1], system.names[1:]).sum()
        for which, line in enumerate(each for each in lattice.lines if each.axis.moving):
            name = line.axis.name
            unit = lattice.levels[name] if name in assets else 1.0
            volatility = scene.volatilities[name]
            drift = along(lattice.spread(unit * sampling.average(scene.drifts[name])), which)
            variance = along(lattice.spread(unit**2 * _mean_variance(sampling, volatility**2)), which)
            if name in system.bounds:
                drift = _held_at_limits(drift, line.axis.cut)
            covariance = covariance * unit * sampling.average(volatility)
            near: Floats | float = 0.0
            if name in assets and name in system.laws:
                terms = self._jump_terms(which, system.at(years, lattice.levels).jump_scale(assets[name]).ravel())
                premium = sampling.average(scene.premia.get(name, np.zeros(())) * system.priced)
                tilt = -along(lattice.spread(premium), which)
                drift = drift + terms.drift[0, :, None] + tilt * terms.drift[1, :, None]
                variance = variance + terms.variance[0, :, None] + tilt * terms.variance[1, :, None]
                near = terms.near[:, 0, :, None] + tilt * terms.near[:, 1, :, None]
                far.append((which, terms.far[0], np.ones(())))
                far += [(which, terms.far[1], -premium)] if premium.any() else []
            stencils.append(np.ascontiguousarray(along(line.generator(drift, variance) + near, which)))
        if len(stencils) < 2 or not np.any(covariance):
            return Motion(lattice, stencils, None, far)
        # Without its own diffusion, which the ends leave out, a driver can have no covariance.
        inner = np.pad(lattice.spread(covariance)[:, 1:-1, 1:-1], ((0, 0), (1, 1), (1, 1)))
        return Motion(lattice, stencils, inner, far)

    def _jump_terms(self, which: int, scales: Floats) -> JumpTerms:
        if which not in self._jumps or not np.array_equal(self._jumps[which][0], scales):
            line = self._lattice.lines[which]
            self._jumps[which] = scales, jump_terms(line, self._lattice.system.laws[line.axis.name], scales)
        return self._jumps[which][1]


def _held_at_limits(drift: Floats, cut: tuple[bool, bool]) -> Floats:
    """A factor that drifts into a limit stays there."""
    held = drift.copy()
    for node, outward, is_cut in zip((0, -1), (-1, 1), cut, strict=True):
        held[..., node] *= is_cut | (outward * held[..., node] < 0)
    return held


def _mean_variance(sampling: Sampling, variance: Floats) -> Floats:
    """Across a step in the variance it is variance times curvature that is continuous, so the mean is harmonic."""
    if sampling.entries is None or variance.min() <= 1e-6 * variance.max():
        return sampling.average(variance)
    return 1 / sampling.average(1 / variance)
