"""Any jump law as finitely many moves of the price, few enough to draw."""

from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.jumps import JumpLaw

_PIECES = 32
_QUANTILES = 4096
_WIDEST_BIN = 0.01
_LOG_NEGLIGIBLE = -40.0


@dataclass(frozen=True)
class Moves:
    """The price moves by each of `shares` at `rates` a year. The first `frequent` are counted, not drawn singly."""

    shares: Floats
    rates: Floats
    frequent: int = 0

    @property
    def variances(self) -> Floats:
        return self.rates * self.shares * self.shares


def moves_of(law: JumpLaw, most_a_year: float) -> Moves:
    """The largest jumps as they are. The rest become two moves a side, with their second to fifth moments."""
    atoms = law.atoms(_PIECES)
    sizes, rates = atoms.sizes[atoms.rates > 0], atoms.rates[atoms.rates > 0]
    weights = np.log(rates) + 2 * np.minimum(np.log(np.abs(sizes)), 0) + 2 * np.maximum(sizes, 0)
    seen = weights > _LOG_NEGLIGIBLE + min(weights.max(initial=-np.inf), 0.0)
    by_size = np.argsort(-np.abs(sizes[seen]))
    sizes, rates = sizes[seen][by_size], rates[seen][by_size]
    rare = np.cumsum(rates) <= most_a_year
    parts = []
    for side in (~rare & (sizes < 0), ~rare & (sizes > 0)):
        shares = np.expm1(sizes[side])
        shares, variances = gauss_rule(shares, rates[side] * shares**2, 2)
        parts.append((shares, variances / shares**2))
    frequent = sum(len(shares) for shares, _ in parts)
    shares, rates = map(np.concatenate, zip(*parts, _binned(sizes[rare], rates[rare]), strict=True))
    return Moves(shares, rates, frequent)


def _binned(sizes: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Merge neighbours that are both close and rare."""
    if len(sizes) <= _QUANTILES:
        return np.expm1(sizes), rates
    order = np.argsort(sizes)
    sizes, rates = sizes[order], rates[order]
    bins = np.floor(np.cumsum(rates) / rates.sum() * _QUANTILES) + np.floor(sizes / _WIDEST_BIN)
    firsts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
    totals = np.add.reduceat(rates, firsts)
    return np.add.reduceat(rates * np.expm1(sizes), firsts) / totals, totals


def gauss_rule(points: Floats, masses: Floats, size: int) -> tuple[Floats, Floats]:
    """At most `size` points and masses with the same first 2 * `size` moments, by Lanczos's method."""
    points, masses = points[masses > 0], masses[masses > 0]
    if len(points) <= size:
        return points, masses
    basis = np.sqrt(masses / masses.sum())[None]
    while len(basis) < size:
        following = points * basis[-1]
        length = np.linalg.norm(following)
        for _ in range(2):
            following -= basis @ following @ basis
        if np.linalg.norm(following) <= 1e-8 * length:
            break
        basis = np.vstack([basis, following / np.linalg.norm(following)])
    nodes, vectors = np.linalg.eigh(basis * points @ basis.T)
    return nodes, masses.sum() * vectors[0] ** 2
