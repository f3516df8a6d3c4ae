"""A regime switches when its integrated intensity has used up an exponential allowance."""

import numpy as np

from thiele.contracts.arrays import Array, Floats, Ints
from thiele.contracts.errors import ModelError
from thiele.contracts.factors import Regimes
from thiele.solvers.factors.paths.draws import Marks
from thiele.solvers.factors.scene import Scene

_MOST_SWITCHES = 20_000


class Switches:
    """The k-th switch of a path takes the same numbers whatever the start and the steps, which keeps paths close."""

    def __init__(self, regimes: Regimes, shape: tuple[int, ...], for_waits: Marks, for_targets: Marks) -> None:
        self.regimes, self._shape, self._for_waits, self._for_targets = regimes, shape, for_waits, for_targets
        self._allowances = np.broadcast_to(-np.log(for_waits.firsts[0]), shape).flatten()
        self._made = np.zeros(len(self._allowances), dtype=np.int64)
        self._sources = np.array([[each.source] for each in regimes.switches], dtype=float)
        self._targets = np.array([each.target for each in regimes.switches], dtype=float)

    def after(self, width: float, positions: Array, scene: Scene) -> Floats:
        """The positions after this long at the scene's intensities."""
        if not self.regimes.switches:
            return positions
        rates, positions = scene.switch_intensities(self.regimes), positions.flatten()
        if all(rate.size == 1 for rate in rates):
            table = np.array([[rate.item()] for rate in rates])
        else:
            table = np.array([np.broadcast_to(rate, self._shape).reshape(-1) for rate in rates])
        leaving = (table * (self._sources == positions)).sum(axis=0)
        self._allowances -= leaving * width
        table, due = np.broadcast_to(table, (len(table), len(positions))), np.flatnonzero(self._allowances < 0)
        leaving = leaving[due]
        while due.size:
            leaving = self._switch(due, positions, table[:, due], -self._allowances[due] / leaving)
            again = self._allowances[due] < 0
            due, leaving = due[again], leaving[again]
        return positions.reshape(self._shape)

    def _switch(self, due: Ints, positions: Floats, rates: Floats, years_left: Floats) -> Floats:
        paths, made = due % self._shape[-1], self._made[due]
        cumulative = np.cumsum(rates * (self._sources == positions[due]), axis=0)
        chosen = (cumulative < self._for_targets.of(paths, made) * cumulative[-1]).sum(axis=0)
        positions[due], self._made[due] = self._targets[chosen], made + 1
        leaving: Floats = (rates * (self._sources == positions[due])).sum(axis=0)
        if made.max() > _MOST_SWITCHES:
            problem = f"a path switches over {_MOST_SWITCHES:,} times, too often to simulate; merge the fast regimes"
            raise ModelError(self.regimes.origin.says(problem))
        self._allowances[due] = -np.log(self._for_waits.of(paths, made + 1)) - leaving * years_left
        return leaving
