"""What the `local` reserve adds to the filtered mean of the full-information reserve, and its part in the hedge.

With real-world filtered moments of that reserve V, its loading l on the asset's noise and the risk premium m, the mean
of V has the loading E l + Cov(V, m). Once the asset earns interest alone it drifts by Cov(l, m) - E m Cov(V, m). The
addition is the value of that drift. It is small, so a regression on simulated paths finds it well enough.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.hidden.risk.world import HiddenWorld, View

# The sizes are nearly proportional at any one time, but not from one time to the next.
_RIDGE = 1e-4
_PATHS_A_TERM = 10


@dataclass(frozen=True)
class _Features:
    """By row and path. The `sizes` all vanish with the last policy, and the `drivers` shape them."""

    sizes: Floats
    drivers: Floats

    @classmethod
    def of(cls, world: HiddenWorld, view: View) -> "_Features":
        sizes = [
            view.with_premia(view.reserves),
            view.with_premia(view.loadings),
            *world.cohorts.counts * world.discount,
        ]
        price, *others = world.observed.values()
        return cls(np.array(sizes), np.array([np.log(price), *others, *world.filters[False].law.means]))


@dataclass(frozen=True)
class _Fit:
    """The rows of `coefficients` give the addition and its loading."""

    centres: Floats
    spreads: Floats
    coefficients: Floats

    @classmethod
    def of(cls, features: _Features, shocks: Floats, later: Floats, weights: Floats) -> "_Fit":
        centres, stds = features.drivers.mean(axis=1, keepdims=True), features.drivers.std(axis=1, keepdims=True)
        spreads = np.where(stds > 1e-9 * np.abs(centres), stds, np.inf)
        terms = cls(centres, spreads, np.zeros(0)).terms(features)
        both, later = np.concatenate([terms, terms * shocks]) * np.sqrt(weights), later * np.sqrt(weights)
        norms = np.sqrt((both**2).sum(axis=1))
        norms = np.where(norms > 1e-150, norms, np.inf)
        both /= norms[:, None]
        scarcity = _PATHS_A_TERM * len(both) / max(int(features.sizes.any(axis=0).sum()), 1)
        ridge = _RIDGE * max(scarcity, 1.0) ** 4 * np.eye(len(both))
        return cls(centres, spreads, (np.linalg.solve(both @ both.T + ridge, both @ later) / norms).reshape(2, -1))

    def terms(self, features: _Features) -> Floats:
        squeezed = np.tanh((features.drivers - self.centres) / self.spreads / 2)
        shapes = np.concatenate([np.ones_like(squeezed[:1]), squeezed, squeezed**2])
        return np.asarray((features.sizes[:, None] * shapes).reshape(-1, shapes.shape[1]))

    def at(self, features: _Features) -> Floats:
        return self.coefficients @ self.terms(features)


class Learning:
    """Fitted on the paths of a real world that has yet to be walked. `reserve` is the `local` one today."""

    def __init__(self, world: HiddenWorld) -> None:
        self._times, seen = world.paths.times, []
        for _ in world.walk([]):
            view = world.filtered(priced=False)
            drift = view.with_premia(view.loadings) - view.mean(view.premia) * view.with_premia(view.reserves)
            seen.append((_Features.of(world, view), drift, world.price, world.volatility, world.cohorts.survival))
            if len(seen) == 1:
                self.reserve = float((view.mean(view.reserves) + world.cohorts.paid).mean())
        addition, self._fits = np.zeros(1), list[_Fit]()
        for width, (now, then) in zip(np.diff(self._times)[::-1], list(pairwise(seen))[::-1], strict=True):
            (features, drift, price, volatility, survival), (_, next_drift, next_price, _, left) = now, then
            shocks = (next_price / price - 1) / np.where(volatility == 0, np.inf, volatility)
            later = (addition + next_drift * width / 2) * left / np.maximum(survival, 1e-300)
            self._fits.insert(0, _Fit.of(features, shocks, later, survival))
            addition = self._fits[0].at(features)[0] + drift * width / 2
        self.reserve += float(addition.mean())

    def loading(self, world: HiddenWorld, view: View) -> Floats:
        """Of the `local` reserve. All paths are alike at the start, so the first fit serves only that moment."""
        years = world.paths.years
        step = max(int(np.searchsorted(self._times, years + 2 * INSTANT)) - 1, int(years > 2 * INSTANT))
        added = self._fits[min(step, len(self._fits) - 1)].at(_Features.of(world, view))[1]
        return np.asarray(view.mean(view.loadings) + view.with_premia(view.reserves) + added)
