"""Chernoff bounds on the tails of the log price."""

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.linked.dynamics import Dynamics

_HUGE = 1e100


class Tails:
    """Bounds on log E exp(p x) for a ladder of `powers` p; they hold for a signed measure too.

    The powers stay `headroom` below the largest moment, and include 0 and 1.
    """

    def __init__(self, dynamics: Dynamics, *, priced: bool, headroom: float = 0.0) -> None:
        low, high = dynamics.laws.strip
        high -= max(headroom, float(priced and dynamics.has_premium))
        ladder, closing = 0.5 * 1.5 ** np.arange(1.0, 25.0), 1 - 0.5 ** np.arange(2.0, 8.0)
        ends = [end for end in (low * closing, 1 + (high - 1) * closing) if np.isfinite(end).all()]
        powers = np.concatenate([0.5 - ladder, 0.5 + ladder, *ends])
        powers = powers[(powers > low) & (powers < high) & (np.abs(powers - 0.5) > 0.5)]
        self.powers: Floats = np.sort(np.concatenate([[0.0, 1.0], powers]))
        self.basis: Floats = np.fmin(np.abs(dynamics.basis(self.powers.astype(complex), priced=priced).real), _HUGE)

    def log_moments(self, coefficients: Floats) -> Floats:
        """One row a power."""
        return self.basis.T @ np.abs(coefficients)

    def log_beyond(self, coefficients: Floats, x: Floats) -> Floats:
        """The log of the probability that the log price passes x, whose last axis runs along the coefficients'."""
        bound = np.zeros(x.shape)
        for power, moment in zip(self.powers, self.log_moments(coefficients), strict=True):
            np.minimum(bound, moment - power * x, out=bound)
        return bound
