"""Chains in which the factors hasten the end of every live state alike.

Given the factors' path, the chance of each live state is then that of a fixed chain times one exponential. Its
mean, discounted, is that of an ordinary chain whose intensities and interest are taken at the factors' forward means.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Transition
from thiele.contracts.expressions.tree import ZERO, Formula
from thiele.solvers.chain.mesh import Mesh, Times
from thiele.solvers.chain.model import Model
from thiele.solvers.chain.points import Points
from thiele.solvers.factors.affine.claims import Claims
from thiele.solvers.factors.affine.coefficients import Coefficients
from thiele.solvers.factors.affine.transforms import riccati
from thiele.solvers.factors.affine.transforms.explosions import MILD, refuse_growth
from thiele.solvers.factors.affine.transforms.exponents import Exponents, pairs
from thiele.solvers.factors.affine.transforms.pieces import Pieces

_NOWHERE = -1
_ROUGHLY = 1e-4


def exits(affine: Coefficients, intensities: Sequence[Floats], shape: tuple[int, ...]) -> Floats:
    """The intensity of leaving each live state, as an affine function."""
    live = affine.system.model.live_states
    found = np.zeros((len(live), affine.size + 1, *shape))
    for transition, intensity in zip(affine.system.contract.transitions, intensities, strict=True):
        if transition.source in live and transition.source != transition.target:
            found[live.index(transition.source)] += intensity
    return found


def ends_alike(affine: Coefficients, years: Floats) -> bool:
    system, intensities = affine.system, affine.intensities(affine.points(years))
    for each, intensity in zip(system.contract.transitions, intensities, strict=True):
        if each.target in system.model.live_states and each.source != each.target and intensity[1:].any():
            return False
    slopes = exits(affine, intensities, years.shape)[:, 1:]
    return bool((np.abs(slopes - slopes[0]) <= 1e-14 * np.abs(slopes[0])).all())


def killing(affine: Coefficients, years: Floats, row: int = 0) -> Floats:
    """Interest, and the intensity of leaving one of the live states."""
    points = affine.points(years)
    return np.asarray(exits(affine, affine.intensities(points), years.shape)[row] + affine.discount_rate(points))


def rebounds(affine: Coefficients) -> bool:
    """Whether rare paths on which rates are negative come to rule the discounted chance of staying in some state."""
    mesh = affine.mesh(affine.rate_formulas, affine.system.horizon)
    for row in range(len(affine.system.model.live_states)):
        staying = riccati.solve(affine, mesh, partial(killing, affine, row=row), _ROUGHLY, order=1)
        years, weights = staying.pieces.years, staying.pieces.widths[:, None] * staying.pieces.nodes.weights
        rates = killing(affine, years, row)
        growths = np.maximum(-rates[0] - np.einsum("isn,sni->sn", rates[1:], staying.first[:, :, 0, 1:]), -1e3)
        if staying.first[:, :, 0, 0].max() > MILD:
            refuse_growth(affine, years.reshape(-1), growths.reshape(-1), weights.reshape(-1))
        logs = np.cumsum(growths * weights)
        if (logs - np.minimum.accumulate(logs)).max() > 1:
            return True
    return False


def transforms(
    affine: Coefficients, claims: Claims, accuracy: float, *, keep: bool = False
) -> dict[float | None, Exponents]:
    """The exponents for payments made at once, and for those with each delay."""
    order, found = max(claims.degree, 1), {}
    for delay in (None, *claims.delays):
        mesh = affine.mesh(affine.rate_formulas, affine.system.horizon, [claims.period_ends(delay)] if delay else [])
        bond = partial(claims.bond, delay) if delay else None
        found[delay] = riccati.solve(
            affine, mesh, partial(killing, affine), accuracy, order=order, terminal=bond, keep=keep
        )
    return found


def moments(exponents: Floats) -> tuple[Floats, Floats]:
    """The mean of (1, y) at the maturity, and its covariance, as affine functions of y at the start."""
    entries, shape = len(exponents), exponents.shape[2:]
    means, covariances = np.zeros((entries, entries, *shape)), np.zeros((entries, entries, entries, *shape))
    means[0, 0], means[:, 1:] = 1.0, exponents[:, 1:entries]
    if exponents.shape[1] > entries:
        first, second = pairs(entries - 1)
        covariances[:, first + 1, second + 1] = covariances[:, second + 1, first + 1] = exponents[:, entries:]
    return means, covariances


@dataclass(frozen=True, kw_only=True)
class ForwardChain(Model):
    """Interest is one more decrement of each live state. `exponents` are on the nodes of `pieces`."""

    affine: Coefficients
    pieces: Pieces
    exponents: Floats

    @classmethod
    def of(cls, affine: Coefficients, pieces: Pieces, exponents: Floats) -> "ForwardChain":
        model, contract = affine.system.model, affine.system.contract
        interest = (Transition("", state, _NOWHERE, Formula(ZERO, contract.origin)) for state in model.live_states)
        contract = replace(contract, transitions=(*contract.transitions, *interest))
        times = model.start, model.horizon, model.tail
        return cls(contract, model.policies, *times, affine=affine, pieces=pieces, exponents=exponents)

    def intensities(self, points: Points) -> list[Floats]:
        affine, today = self.affine, self.affine.points(points.years)
        means = self.pieces.read(self.exponents[:, :, 0, 1 : affine.size + 1], points.years)
        rates = [
            each[0] + (each[1:] * means).sum(axis=0)
            for each in (*affine.intensities(today), affine.discount_rate(today))
        ]
        moves = (each.source != each.target for each in affine.system.contract.transitions)
        return [rate * move for rate, move in zip(rates, moves, strict=False)] + rates[-1:] * len(self.live_states)

    def mesh(self, times: Iterable[Times] = ()) -> Mesh:
        return self.affine.system.model.mesh([*times, self.pieces.times])
