"""A jump law as a few jumps with the same covariances."""

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.jumps import JumpLaw
from thiele.solvers.simulation.market.atoms import gauss_rule

_MOST_ATOMS = 12


def jump_atoms(law: JumpLaw, size: int = _MOST_ATOMS) -> tuple[Floats, Floats]:
    """Log sizes and rates: a Gauss rule for the squared relative jump, which is finite where the rate is not."""
    atoms = law.atoms()
    variances = atoms.rates * np.expm1(atoms.sizes) ** 2
    matters = variances > 1e-12 * variances.sum()
    sizes, variances = gauss_rule(atoms.sizes[matters], variances[matters], size)
    sizes = np.where(np.abs(sizes) < 1e-3, np.copysign(1e-3, sizes), sizes) if len(sizes) == size else sizes
    return sizes, variances / np.expm1(sizes) ** 2
