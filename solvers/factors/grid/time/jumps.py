"""An asset's jumps as a matrix along its line."""

from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.grid.space.lines import OFFSETS, Line
from thiele.solvers.jumps import JumpLaw

# Jumps within this share of a cell count as diffusion; their differences would be lost to rounding.
_TINY = 0.02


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
    terms = zip(*(_terms(line, law.scaled(float(scale))) for scale in scales), strict=True)
    drift, variance, matrix = (np.stack(each, axis=1) for each in terms)
    nodes, near = np.arange(len(line)), np.zeros((len(OFFSETS), *drift.shape))
    for row, offset in zip(near, OFFSETS, strict=True):
        inside = nodes[max(-offset, 0) : len(line) - max(offset, 0)]
        row[..., inside] = matrix[..., inside, inside + offset] * bool(offset)
        matrix[..., inside, inside + offset] = 0.0
    near[OFFSETS.index(0)] = -near.sum(axis=0)
    matrix[..., nodes, nodes] = -matrix.sum(axis=-1)
    return JumpTerms(drift, variance, near, matrix)


def _terms(line: Line, law: JumpLaw) -> tuple[Floats, Floats, Floats]:
    # The rule is refined with the lattice, so that its error shows in theirs.
    atoms, count = law.atoms(min(1 + line.level // 2, 8)), len(line)
    shares = np.expm1(atoms.sizes)
    rates = np.array([atoms.rates, atoms.rates * shares])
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
