"""The hedge as a projection of a liability's noise on the noise of what is traded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Bools, Floats

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Hedge:
    """`redundant` marks the instruments that the others can stand in for. `inverse` is of their covariances."""

    units: Floats
    errors: Floats
    redundant: Bools
    inverse: Floats


def hedge_of(covariances: Floats, errors: Floats | None = None) -> Hedge:
    """By the pseudo-inverse of the correlations. A row is an instrument: with each of them, then the liability."""
    errors = np.zeros_like(covariances) if errors is None else errors
    traded, cross, traded_errors, cross_errors = covariances[:, :-1], covariances[:, -1], errors[:, :-1], errors[:, -1]
    variance = np.diag(traded)
    is_noisy = variance > np.diag(traded_errors)
    inverse_std = is_noisy / np.sqrt(np.where(is_noisy, variance, 1.0))
    scaling = np.outer(inverse_std, inverse_std)
    strengths, directions = np.linalg.eigh(traded * scaling)
    doubts = np.einsum("ik,ij,jk->k", np.abs(directions), traded_errors * scaling, np.abs(directions))
    kept = strengths > _ROUNDING + 2 * doubts
    inverse = (directions[:, kept] / strengths[kept]) @ directions[:, kept].T * scaling
    units = inverse @ cross
    slips = np.abs(inverse) @ (cross_errors + traded_errors @ np.abs(units) + 4e-16 * np.abs(cross))
    return Hedge(units, slips, (directions[:, ~kept] ** 2).sum(axis=1) > 1e-6, inverse)


def redundancy_notes(names: Sequence[str], redundant: Bools) -> tuple[str, ...]:
    listed = ", ".join(name for name, is_so in zip(names, redundant, strict=True) if is_so)
    return (f"redundant instruments: {listed}. The hedge is spread over them; other mixes do as well",) * bool(listed)


def units_at_each_price(traded: Floats, cross: Floats, floors: Floats) -> Floats:
    """The hedge of several liabilities at many prices: the axes are instrument, instrument or liability, and price.

    Each instrument hedges what those before it leave, and fades out where its own noise beyond theirs is below its
    floor. That leaves the same risk as the pseudo-inverse, and stays stable where an option is all but redundant.
    """
    traded, cross, count = traded.copy(), cross.copy(), len(traded)
    for pivot in range(count):
        own = np.maximum(traded[pivot, pivot], 0.0)
        inverse = own / (own**2 + floors[pivot] ** 2 + 1e-300)
        links, rest = traded[pivot, pivot + 1 :].copy(), slice(pivot + 1, count)
        traded[pivot] *= inverse
        cross[pivot] *= inverse
        traded[rest, rest] -= links[:, None] * traded[pivot, rest]
        cross[rest] -= links[:, None] * cross[pivot]
    for pivot in reversed(range(count - 1)):
        cross[pivot] -= (traded[pivot, pivot + 1 :, None] * cross[pivot + 1 :]).sum(axis=0)
    return cross
