"""How wide a general filter's steps through the observations may be."""

from math import ceil

import numpy as np

from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters.laws.cloud import Cloud
from thiele.solvers.hidden.filters.past.events import told
from thiele.solvers.hidden.filters.past.record import Record

_WIDEST, _WIDEST_FOR_EULER, _NARROWEST = 1 / 10, 1 / 40, 1 / 4000
# A step's share of the model's time scale, and the spread that it may give the logs of the weights.
_MOTION, _SORTING = 0.12, 0.4
# The share of a stride that a run of observations may span.
_RUN = 0.4
# Without signals, narrower steps need no unseen paths.
_WHEN_CHEAP = 5
_REVIEW, _SHORT = 1 / 24, 1 / 100


class Walk:
    """For the law as last reviewed, `stride` is the widest step that follows the factors and the signals.

    Steps are narrower where many policies are at risk, and wider at a `fineness` below 1.
    """

    def __init__(self, record: Record, fineness: float) -> None:
        self.record, self._fineness = record, fineness
        self.stride, self._widest, self._reviewed = _WIDEST, _WIDEST, -np.inf

    def review(self, cloud: Cloud, stop: int, years: float, levels: Levels) -> None:
        if 0 <= years - self._reviewed < min(_REVIEW, 10 * self._widest):
            return
        equation, self._reviewed = cloud.equation, years
        values = equation.values(years + _NARROWEST, levels, cloud.points)
        motion, sorting = equation.paces(values, cloud.weights, self.record.counts[stop])
        often = max(1 / (_WIDEST if equation.is_smooth else _WIDEST_FOR_EULER), motion / _MOTION)
        self.stride = max(1 / often, _NARROWEST) / self._fineness
        if not equation.signals:
            often *= _WHEN_CHEAP
        self._widest = max(1 / max(often, sorting / _SORTING), _NARROWEST) / self._fineness

    def pieces(self, wait: float) -> int:
        return max(ceil(wait / self._widest - 1e-6), 1)

    def straight(self, cloud: Cloud, stop: int) -> Cloud:
        """To the next stop, with the observed drivers on straight lines."""
        record, done = self.record, 0.0
        start, wait, before = record.years[stop], record.times[stop + 1] - record.times[stop], record.levels(stop)
        # A rough filter cannot step over an observation. It goes halfway instead, and so errs by more than one step.
        least = 2 if self._fineness < 1 and cloud.equation.signals and wait > _SHORT else 1
        while done < 1:
            self.review(cloud, stop, start + done * wait, before)
            pieces = max(self.pieces((1 - done) * wait), 1 if done else least)
            reached = 1.0 if pieces == 1 else done + (1 - done) / pieces
            after = record.levels(stop, reached)
            cloud = cloud.step(start + done * wait, (reached - done) * wait, before, after, record.counts[stop])
            done, before = reached, after
        return cloud

    def end_of_run(self, cloud: Cloud, first: int) -> int:
        """The last stop of a run of close observations of a lone signal, or `first` if none starts there."""
        record, setting = self.record, cloud.setting
        if len(setting.observed) != 1 or not setting.signals or not cloud.equation.is_smooth:
            return first
        reach = record.times[first] + min(self.stride * _RUN, 2 * self._widest)
        last = int(np.searchsorted(record.times, reach)) - 1
        if (turns := np.flatnonzero(record.is_turn[first + 1 : last])).size:
            last = first + 1 + int(turns[0])
        if last < first + 3:
            return first
        last = first + int(np.flatnonzero(~np.isnan(record.seen[first : last + 1, 0]))[-1])
        return last if last >= first + 3 else first

    def over_run(self, cloud: Cloud, first: int, last: int) -> Cloud:
        """In two steps with the run's rise and the area under it, which to second order are all that matter of it."""
        record, (name,) = self.record, cloud.setting.signals
        years, seen = record.years[first : last + 1], record.seen[first : last + 1, 0]
        half, is_seen = (years[-1] - years[0]) / 2, ~np.isnan(seen)
        area = np.trapezoid(seen[is_seen], years[is_seen])
        middle = {name: cloud.setting.level(name, np.asarray(area / half - (seen[0] + seen[-1]) / 2))}
        cloud = cloud.step(years[0], half, record.levels(first), middle, record.counts[first])
        return cloud.step(years[0] + half, half, middle, record.levels(last), record.counts[first])

    def arrived(self, cloud: Cloud, stop: int, levels: Levels) -> Cloud:
        for event in self.record.events.get(stop, ()):
            cloud = told(cloud, event, levels)
        return cloud
