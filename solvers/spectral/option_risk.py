"""What today's options and a group of policies have in common beyond the asset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.ode.reserves import own_states
from thiele.solvers.spectral.covariances import Covariances
from thiele.solvers.spectral.frame import Frame
from thiele.solvers.spectral.groups import Group
from thiele.solvers.spectral.surface import Surface

# A covariance below this share of the largest values' own is too near the grid's rounding to be held to its digits.
_FAINT = 1e-8


@dataclass(frozen=True)
class OptionProblem:
    group: Group

    def _times(self, level: int) -> Floats:
        """They crowd towards today, where the payments' kinks are still sharp."""
        return self.group.end * np.linspace(0, 1, int(16 * 1.5**level)) ** 2

    def cost(self, level: int) -> float:
        steps = sum(
            len(model.live_states) * (len(model.mesh()) + len(self._times(level))) for model in self.group.models
        )
        return float(steps * (self.group.extent.size << level))

    @cached_property
    def _floors(self) -> Floats:
        """The least variance that counts, for each option and then for the group."""
        covariances = self._covariances(self.group.frame(0, with_real=False), 0)
        return np.asarray(_FAINT * covariances.traded[0, 0, 0] * np.abs(covariances.values).max(axis=1) ** 2)

    def scales(self, figures: Floats) -> Floats:
        own = np.maximum(np.abs(np.diag(figures)), self._floors[:-1])
        liability = max(np.max(figures[:, -1] ** 2 / np.maximum(own, 1e-280)), self._floors[-1])
        return np.asarray(np.sqrt(np.outer(own, [*own, liability])) + 1e-6 * own.max())

    def solve(self, level: int) -> Floats:
        """The covariance rates of what the asset leaves: of each option with each option, and then with the group."""
        frame = self.group.frame(level, with_real=False)
        traded, grid = self._covariances(frame, level).traded, frame.grid
        beyond = traded[1:, 1:] - traded[1:, :1] * traded[0, 1:] / np.maximum(traded[0, 0], INSTANT**2)
        return np.asarray(beyond @ grid.weights(np.zeros_like(grid.square_z)))

    def _covariances(self, frame: Frame, level: int) -> Covariances:
        group, times = self.group, self._times(level)
        modes = [Surface(model, frame, times[:1], 2).back_to(0).after[0, 0] for model in group.options]
        modes.append(np.zeros_like(modes[0]))
        for model, count in zip(group.models, group.counts.mean(axis=0), strict=True):
            by_state = Surface(model, frame, times, 3).back_to(0).after[:, 0]
            modes[-1] += count * np.tensordot(own_states(model)[0, :, 0], by_state, 1)
        now, priced = frame.dynamics.at_start.take(0), group.risk_is_priced
        return Covariances(frame, now, np.array(modes), len(group.options), priced=priced)
