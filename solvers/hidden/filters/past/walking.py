"""How wide a general filter's steps through the observations may be."""

from math import ceil

import numpy as np

from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters.laws.cloud import Cloud
from thiele.solvers.hidden.filters.past.events import told
from thiele.solvers.hidden.filters.past.record import Record

_WIDEST, _WIDEST_FOR_EULER, _NARROWEST = 1 / 24, 1 / 200, 1 / 4000
# A step's share of the model's time scale, and the spread that it may give the logs of the weights.
_MOTION, _SORTING = 0.06, 0.3
_REVIEW = 1 / 24


class Walk:
    """`widest` is the widest step for the law as it was last reviewed. It is wider at a `fineness` below 1."""

    def __init__(self, record: Record, fineness: float) -> None:
        self.record, self._fineness = record, fineness
        self.widest, self._pace, self._reviewed = _WIDEST, 0.0, -np.inf

    def review(self, cloud: Cloud, stop: int, years: float, levels: Levels) -> None:
        if 0 <= years - self._reviewed < min(_REVIEW, 10 * self.widest):
            return
        equation = cloud.equation
        values = equation.values(years + _NARROWEST, levels, cloud.points)
        self._pace, sorting = equation.paces(values, cloud.weights, self.record.counts[stop])
        most = max(1 / (_WIDEST if equation.is_smooth else _WIDEST_FOR_EULER), self._pace / _MOTION, sorting / _SORTING)
        self.widest, self._reviewed = max(1 / most, _NARROWEST) / self._fineness, years

    def pace(self, cloud: Cloud, stop: int) -> float:
        """The inverse of the model's time scale."""
        self.review(cloud, stop, self.record.years[stop], self.record.levels(stop))
        return self._pace

    def pieces(self, wait: float) -> int:
        return max(ceil(wait / self.widest - 1e-6), 1)

    def straight(self, cloud: Cloud, stop: int) -> Cloud:
        """To the next stop, with the observed drivers on straight lines."""
        record, done = self.record, 0.0
        start, wait, before = record.years[stop], record.times[stop + 1] - record.times[stop], record.levels(stop)
        while done < 1:
            self.review(cloud, stop, start + done * wait, before)
            pieces = self.pieces((1 - done) * wait)
            reached = 1.0 if pieces == 1 else done + (1 - done) / pieces
            after = record.levels(stop, reached)
            cloud = cloud.step(start + done * wait, (reached - done) * wait, before, after, record.counts[stop])
            done, before = reached, after
        return cloud

    def arrived(self, cloud: Cloud, stop: int, levels: Levels) -> Cloud:
        for event in self.record.events.get(stop, ()):
            cloud = told(cloud, event, levels)
        return cloud
