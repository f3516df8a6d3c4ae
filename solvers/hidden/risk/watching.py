"""A filter on each path, fed with the prices and the transitions seen there."""

from dataclasses import dataclass, replace

import numpy as np

from thiele.solvers.chain.mesh import INSTANT
from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters import Belief, Filter
from thiele.solvers.hidden.filters.laws.cloud import Cloud, reweighted
from thiele.solvers.hidden.risk.cohorts import WatchedCohorts

# Nodes on each path, by whether the filter is rough: for one factor, and for several.
_GRID, _PARTICLES = (24, 14), (64, 40)


@dataclass
class PathFilter:
    """`telling` holds the groups of transitions that look alike and have a hidden intensity, by their live source."""

    law: Filter
    cohorts: WatchedCohorts
    telling: list[tuple[int, list[int]]]

    @classmethod
    def of(cls, belief: Belief, cohorts: WatchedCohorts, *, is_alone: bool, rough: bool) -> "PathFilter":
        live, alike = cohorts.states, dict[tuple[int, int], list[int]]()
        for index, each in enumerate(belief.setting.contract.transitions):
            if each.source in live:
                alike.setdefault((each.source, each.target), []).append(index)
        telling = {ends: group for ends, group in alike.items() if belief.setting.risky.keys() & group}
        if is_alone and not any(target in live for _, target in telling):
            telling = {}  # such a move would come too late to matter, so the exact filter may do
        size = (_GRID if len(belief.names) == 1 and belief.kind != "particles" else _PARTICLES)[rough]
        law = (belief.rougher() if rough else belief).spread(len(cohorts.paid), size=size, general=bool(telling))
        return cls(law, cohorts, [(live.index(source), group) for (source, _), group in telling.items()])

    def step(self, years: float, width: float, before: Levels, after: Levels) -> None:
        """After the cohorts' own step."""
        at_risk = np.zeros((len(self.law.setting.contract.states), len(self.cohorts.paid)))
        if self.telling:
            self._weigh(years + 4 * INSTANT, width, before)
            self.law = self.law.step(years, width, before, after, at_risk)
            self._weigh(years + width - 4 * INSTANT, width, after)
        else:
            at_risk[self.cohorts.states] = self.cohorts.at_risk
            self.law = self.law.step(years, width, before, after, at_risk)

    def _weigh(self, years: float, width: float, levels: Levels) -> None:
        """By half of the step's moves and exposure at once. With many policies, either alone would upset the nodes."""
        law = self.law
        assert isinstance(law, Cloud)
        gain = np.zeros_like(law.weights)
        for source, group in self.telling:
            moved = np.sum([self.cohorts.moved.get(index, np.zeros(len(gain))) for index in group], axis=0)
            intensity = np.maximum(law.intensity(years, levels, group), 1e-300)
            gain += moved[:, None] * np.log(intensity) - (width * self.cohorts.at_risk[source])[:, None] * intensity
        self.law = replace(law, weights=reweighted(law.weights, gain / 2, (-1,))[0]).renewed()
