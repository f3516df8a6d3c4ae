"""The grid or the particles through the observations."""

from dataclasses import replace

import numpy as np

from thiele.contracts.observations import Observations
from thiele.solvers.hidden.filters.laws.cloud import Cloud
from thiele.solvers.hidden.filters.model.equation import Equation
from thiele.solvers.hidden.filters.past.bridges import Bridges
from thiele.solvers.hidden.filters.past.exact import Watcher
from thiele.solvers.hidden.filters.past.record import Record
from thiele.solvers.hidden.filters.past.walking import Walk

# The paths and the nodes on each that cross a wait of a few strides, and a longer one.
_FEW_STRIDES = 6
_FEW_PATHS, _MANY_PATHS = (48, 96), (384, 48)


def run_generally(cloud: Cloud, observations: Observations, watch: Watcher | None, fineness: float, seed: int) -> Cloud:
    record = Record(cloud.setting, observations)
    walk, is_seen = Walk(record, fineness), ~np.isnan(record.seen)
    is_whole, is_partial = is_seen.all(axis=1), is_seen.any(axis=1) & ~is_seen.all(axis=1)
    cloud = walk.arrived(cloud, 0, record.levels(0))
    if watch:
        watch(0.0, cloud, record.levels(0))
    last, anchors = 0, np.append(np.flatnonzero(is_whole), len(record) - 1)
    last_seen = np.flatnonzero(is_seen.any(axis=1)).max(initial=0)
    while (first := last) < len(record) - 1:
        walk.review(cloud, first, record.years[first], record.levels(first))
        if not watch and (last := walk.end_of_run(cloud, first)) > first:
            cloud = walk.arrived(walk.over_run(cloud, first, last), last, record.levels(last))
            continue
        if first >= last_seen and cloud.setting.moves_alone:
            return _unheard(cloud, walk, first, watch)
        last = int(anchors[np.searchsorted(anchors, first, side="right")])
        strides = (record.times[last] - record.times[first]) / walk.stride
        is_straight = strides <= 1 and is_whole[last] and not is_partial[first:last].any()
        paths, size = _FEW_PATHS if strides <= _FEW_STRIDES else _MANY_PATHS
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


def _unheard(cloud: Cloud, walk: Walk, first: int, watch: Watcher | None) -> Cloud:
    """From the last sight of any signal to the valuation, where the signals' levels do not matter."""
    record, equation = walk.record, cloud.equation
    cloud = replace(cloud, equation=Equation(cloud.setting, listens=False))
    for stop in range(first + 1, len(record)):
        cloud = walk.arrived(walk.straight(cloud, stop - 1), stop, record.levels(stop))
        if watch and record.is_shown[stop]:
            watch(record.times[stop], cloud, record.levels(stop))
    return replace(cloud, equation=equation)
