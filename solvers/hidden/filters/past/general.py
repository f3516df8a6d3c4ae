"""The grid or the particles through the observations."""

from itertools import pairwise

import numpy as np

from thiele.contracts.observations import Observations
from thiele.solvers.hidden.filters.laws.cloud import Cloud
from thiele.solvers.hidden.filters.past.bridges import Bridges
from thiele.solvers.hidden.filters.past.exact import Watcher
from thiele.solvers.hidden.filters.past.record import Record
from thiele.solvers.hidden.filters.past.walking import Walk

# As a share of the model's own time scale: up to here a straight line stands for the signals' path between two
# observations, and up to there a few paths do.
_SHORT_WAIT, _MIDDLING_WAIT = 0.15, 1.0
_FEW_PATHS, _MANY_PATHS = (64, 128), (1024, 48)


def run_generally(cloud: Cloud, observations: Observations, watch: Watcher | None, fineness: float, seed: int) -> Cloud:
    record = Record(cloud.setting, observations)
    walk, is_seen = Walk(record, fineness), ~np.isnan(record.seen)
    is_whole, is_partial = is_seen.all(axis=1), is_seen.any(axis=1) & ~is_seen.all(axis=1)
    cloud = walk.arrived(cloud, 0, record.levels(0))
    if watch:
        watch(0.0, cloud, record.levels(0))
    for first, last in pairwise(sorted({*np.flatnonzero(is_whole).tolist(), len(record) - 1})):
        wait = record.times[last] - record.times[first]
        length = wait * walk.pace(cloud, first)
        is_short = length <= _SHORT_WAIT and wait <= 1 and (cloud.equation.is_smooth or wait <= walk.widest)
        is_straight = not cloud.setting.signals or (is_short and is_whole[last] and not is_partial[first:last].any())
        paths, size = _FEW_PATHS if length <= _MIDDLING_WAIT and wait <= 0.5 else _MANY_PATHS
        shape = int(paths * fineness), int(size * (1 + fineness) / 2)
        if watch and record.is_shown[first + 1 : last].any():
            # A row between two observations must not know the later one.
            Bridges(walk, shape, seed, first, last, looks_ahead=False).crossed(cloud, watch)
        if is_straight:
            for stop in range(first, last):
                cloud = walk.straight(cloud, stop)
                cloud = walk.arrived(cloud, stop + 1, record.levels(stop + 1))
        else:
            cloud = Bridges(walk, shape, seed, first, last, looks_ahead=True).crossed(cloud, None)
        if watch and record.is_shown[last]:
            watch(record.times[last], cloud, record.levels(last))
    return cloud
