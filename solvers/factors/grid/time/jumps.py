"""An asset's jumps as a matrix along its line."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.grid.space.lines import OFFSETS, Line
from thiele.solvers.jumps import JumpLaw

# Jumps within this share of a cell count as diffusion; their differences would be lost to rounding.
_TINY = 0.02
# Below this log size, bins of jumps are about equally wide.
_BIN = 0.05


@dataclass(frozen=True)
class JumpTerms:
    """The compensated jumps: a drift, a variance, a stencil for those that stay `near`, and a matrix for the `far`.

    Each has axes for the measure (the rates nu, then y nu), the regime, and the node; `near` starts with its offset
    and `far` ends with the node reached.
    """

    drift: Floats
    variance: Floats
    near: Floats
    far: Floats


def jump_terms(line: Line, law: JumpLaw, scales: Floats) -> JumpTerms:
    """`scales` has an entry for each regime, or one for all."""
    terms = zip(*(_terms(line, law, float(scale)) for scale in scales), strict=True)
    drift, variance, matrix = (np.stack(each, axis=1) for each in terms)
    nodes, near = np.arange(len(line)), np.zeros((len(OFFSETS), *drift.shape))
    for row, offset in zip(near, OFFSETS, strict=True):
        inside = nodes[max(-offset, 0) : len(line) - max(offset, 0)]
        row[..., inside] = matrix[..., inside, inside + offset] * bool(offset)
        matrix[..., inside, inside + offset] = 0.0
    near[OFFSETS.index(0)] = -near.sum(axis=0)
    matrix[..., nodes, nodes] = -matrix.sum(axis=-1)
    return JumpTerms(drift, variance, near, matrix)


@lru_cache(maxsize=16)
def _rule(law: JumpLaw, fineness: int) -> tuple[Floats, Floats]:
    """Relative sizes and rates: a two-point Gauss rule, for the squared log size, in bins that widen away from 0."""
    atoms = law.atoms(1 + fineness // 6)
    matters = atoms.rates * np.expm1(np.minimum(atoms.sizes, 300)) ** 2 > 1e-20
    sizes, masses = np.maximum(atoms.sizes[matters], -30), atoms.rates[matters]
    masses = masses * sizes**2
    _, bins = np.unique(np.floor(np.arcsinh(sizes / _BIN) * fineness), return_inverse=True)
    mass = np.bincount(bins, masses)
    mean = np.bincount(bins, masses * sizes) / mass
    variance, third = (np.bincount(bins, masses * (sizes - mean[bins]) ** power) / mass for power in (2, 3))
    variance = np.maximum(variance, (1e-8 * mean) ** 2)
    lean = third / variance / 2
    gaps = lean + np.sqrt(lean**2 + variance) * np.array([[-1.0], [1.0]])
    rates = mass * np.abs(gaps[::-1]) / (gaps[1] - gaps[0]) / (mean + gaps) ** 2
    return np.expm1(mean + gaps).ravel(), rates.ravel()


def _terms(line: Line, law: JumpLaw, scale: float) -> tuple[Floats, Floats, Floats]:
    if not 0 <= scale <= 1:
        law, scale = law.scaled(scale), 1.0
    # The rule is refined with the lattice, so that its error shows in theirs.
    (shares, plain), count = _rule(law, min(1 + line.level, 24)), len(line)
    shares = shares * scale
    rates = np.array([plain, plain * shares])
    moves = shares[:, None] * line.nodes
    moves[:, [0, -1]] = 0.0  # Reserves are linear at the ends, where compensated jumps then add nothing.
    tiny = np.abs(moves) < _TINY * line.spacing
    atom, node = np.nonzero(~tiny)
    reached, weights = line.interpolation(line.nodes[node] + moves[atom, node], len(OFFSETS))
    entries = (node * count + reached).ravel()
    matrix = np.array([np.bincount(entries, (weights * each[atom]).ravel(), count**2) for each in rates], dtype=float)
    return -rates @ (moves * ~tiny), rates @ (moves**2 * tiny), matrix.reshape(2, count, count)


def far_rate(line: Line, law: JumpLaw) -> float:
    """How many jumps a year leave the stencil where it is narrowest."""
    atoms = law.atoms()
    return float(atoms.rates[np.abs(atoms.sizes) > 2.5 * np.diff(np.log(line.nodes)).min()].sum())
