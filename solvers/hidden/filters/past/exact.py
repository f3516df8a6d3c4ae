"""Kalman's filter through the observations, however irregular."""

from collections.abc import Callable

import numpy as np

from thiele.contracts.observations import Observations
from thiele.solvers.factors.system import Levels
from thiele.solvers.hidden.filters.laws.gaussian import Gaussian
from thiele.solvers.hidden.filters.past.events import possible_moment
from thiele.solvers.hidden.filters.past.record import Record
from thiele.solvers.hidden.filters.protocol import Filter

# Is shown the time, the law on one path and the observed levels, for each row of the filter's table.
Watcher = Callable[[float, Filter, Levels], None]

# Coefficients that depend on time are held at their values in the middle of steps this short.
_WIDEST = 1 / 128


def run_exactly(law: Gaussian, observations: Observations, watch: Watcher | None) -> Gaussian:
    setting = law.setting
    record = Record(setting, observations, _WIDEST if law.linear.depends_on_time else np.inf)
    transitions, noises = law.linear.moves(record.years[:-1], np.diff(record.times))
    law, is_seen = law.at(record.levels(0)), ~np.isnan(record.seen)
    for stop in range(len(record)):
        if stop:
            (seen,) = is_seen[stop].nonzero()
            with np.errstate(all="ignore"):
                law = law.moved(transitions[stop - 1], noises[stop - 1], record.counts[stop - 1])
                if not np.isfinite(law.spread.sum() + law.state.sum()):
                    setting.fail(record.years[stop])
            law = law.given(seen + len(setting.names), record.seen[stop, seen, None])
        for event in record.events.get(stop, ()):
            if event.size:
                possible_moment(law, event, record.levels(stop))
        if watch and record.is_shown[stop]:
            estimates = zip(setting.signals, law.state[len(setting.names) :], strict=True)
            watch(record.times[stop], law, record.levels(stop) | {x: setting.level(x, each) for x, each in estimates})
    return law
