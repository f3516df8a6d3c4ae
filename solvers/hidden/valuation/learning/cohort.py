"""What the transitions of the other policies tell on each path.

The count of a transition among n policies in h years is taken as a normal reading of the intensity's square root, with
the variance 1 / (4 n h). That carries the same information, and keeps the figures smooth in the start.
"""

from collections import defaultdict

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.scene import Scene
from thiele.solvers.factors.system import System

# The most information that one step's transitions may bring, per squared spacing of the nodes.
_SHARPEST = 0.5
_EASING, _TINY = 0.3, 1e-300


class Cohort:
    """`others` is by row and state. Two cohorts that differ only in the `sign` get opposite luck.

    Where they would tell more than the nodes can hold, only a share of them is watched, and `is_thinned` is set.
    """

    def __init__(self, system: System, others: Floats, generator: np.random.Generator, sign: int) -> None:
        self._system, self._generator, self._sign = system, generator, sign
        self._counts, self.is_thinned = list(others.T[:, :, None, None, None]), False

    def likelihood(self, weights: Floats, scene: Scene, width: float, sides: tuple[int, ...]) -> Floats:
        """Of one step's readings, with a mean of 1 under the belief.

        It and the `weights` have the axes row, node, start and path. `sides` counts the nodes along each factor.
        """
        masses = weights.sum(axis=1, keepdims=True)
        belief, found = weights / np.where(masses == 0, 1.0, masses), np.ones((1, 1, 1, 1))
        rates: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros((belief.shape[1], 1, 1)))
        for each, intensity in zip(self._system.contract.transitions, scene.intensities, strict=True):
            rates[each.source, each.target] = rates[each.source, each.target] + intensity
        for (source, target), rate in rates.items():
            exposed = self._counts[source]
            if np.ptp(rate, axis=0).any():
                found = found * self._reading(belief, _roots(rate, belief), 4 * width * exposed, sides)
            moved = exposed * -np.expm1(-width * np.maximum(_mean(belief, rate), 0.0))
            self._counts[source], self._counts[target] = exposed - moved, self._counts[target] + moved
        return found

    def _reading(self, belief: Floats, roots: Floats, precision: Floats, sides: tuple[int, ...]) -> Floats:
        laid_out = roots.reshape(*sides, *roots.shape[1:])
        slopes = np.sum([np.gradient(laid_out, axis=axis) ** 2 for axis in range(len(sides))], axis=0)
        excess = precision * np.abs(_mean(belief, slopes.reshape(roots.shape))) / _SHARPEST
        self.is_thinned |= bool(excess.mean() > 0.5)
        precision, gaps = precision / (1 + excess**4) ** 0.25, _mean(belief, roots) - roots
        spread = np.sqrt(1 + precision * np.abs(_mean(belief, gaps**2)))
        misses = gaps * np.sqrt(precision) + spread * self._sign * self._generator.standard_normal(belief.shape[-1])
        likelihood = np.exp(-(misses**2) / 2)
        return np.asarray(
            likelihood / np.maximum(_mean(belief, likelihood), _mean(np.abs(belief), likelihood) / 2 + _TINY)
        )


def _roots(rate: Floats, belief: Floats) -> Floats:
    """A Gaussian intensity is eased onto zero, where the root's slope would be endless."""
    easing = _EASING * np.abs(_mean(belief, rate)).mean() if rate.min() < 0 else 0.0
    return np.asarray(np.sqrt((rate + np.hypot(rate, easing)) / 2))


def _mean(belief: Floats, values: Floats) -> Floats:
    return np.asarray((belief * values).sum(axis=1, keepdims=True))
