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
_SHARPEST = 0.2
# A variance, in squared spacings of the nodes.
_NARROWEST = 0.3
_EASING, _MOST_SKEW, _TINY = 0.3, 0.2, 1e-300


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
        readings = [
            (_roots(rate, belief), 4 * width * self._counts[source])
            for (source, _), rate in rates.items()
            if np.ptp(rate, axis=0).any()
        ]
        share = self._share_watched(belief, readings, sides)
        for roots, precision in readings:
            normals = self._sign * self._generator.standard_normal(int(belief.shape[-1]))
            reading = _reading(belief, roots * np.sqrt(share * precision), normals)
            found, belief = found * reading, belief * reading
        for (source, target), rate in rates.items():
            moved = self._counts[source] * -np.expm1(-width * np.maximum(_mean(belief, rate), 0.0))
            self._counts[source], self._counts[target] = self._counts[source] - moved, self._counts[target] + moved
        return found

    def _share_watched(self, belief: Floats, readings: list[tuple[Floats, Floats]], sides: tuple[int, ...]) -> Floats:
        """A belief much narrower than the nodes' spacing has next to nothing to learn, and would only ring."""
        information, learnable = np.zeros((2, 1, 1))
        for roots, precision in readings:
            laid_out = roots.reshape(*sides, *roots.shape[1:])
            slopes = np.sum([np.gradient(laid_out, axis=axis) ** 2 for axis in range(len(sides))], axis=0)
            information = information + precision * np.abs(_mean(belief, slopes.reshape(roots.shape)))
            learnable = learnable + precision * _mean(belief, (roots - _mean(belief, roots)) ** 2)
        # A share that followed each path's belief would feed back into it, and make the slopes noisy.
        information, learnable = (each.mean(axis=(-2, -1), keepdims=True) for each in (information, learnable))
        self.is_thinned |= bool(information.mean() > _SHARPEST / 2)
        breadth = (learnable / (_NARROWEST * information + _TINY)) ** 2
        return np.asarray(breadth / (1 + breadth) / (1 + (information / _SHARPEST) ** 4) ** 0.25)


def _reading(belief: Floats, signal: Floats, normals: Floats) -> Floats:
    """Of the signal plus a standard normal noise, drawn with the first three moments that the belief expects."""
    gaps = signal - _mean(belief, signal)
    variance = 1 + np.abs(_mean(belief, gaps * gaps))
    skew = np.clip(_mean(belief, gaps * gaps * gaps) / variance**1.5 / 6, -_MOST_SKEW, _MOST_SKEW)
    drawn = (normals + skew * (normals**2 - 1)) * np.sqrt(variance / (1 + 2 * skew**2))
    likelihood = np.exp(-((drawn - gaps) ** 2) / 2)
    least = _mean(np.abs(belief), likelihood) / 2 + _TINY
    return np.asarray(likelihood / np.maximum(_mean(belief, likelihood), least))


def _roots(rate: Floats, belief: Floats) -> Floats:
    """A Gaussian intensity is eased onto zero, where the root's slope would be endless."""
    easing = _EASING * np.abs(_mean(belief, rate)).mean() if rate.min() < 0 else 0.0
    return np.asarray(np.sqrt((rate + np.hypot(rate, easing)) / 2))


def _mean(belief: Floats, values: Floats) -> Floats:
    return np.asarray((belief * values).sum(axis=1, keepdims=True))
