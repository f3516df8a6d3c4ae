"""Crosses a gap or a long wait: the law is a mixture over the paths that the signals may have taken unseen."""

from dataclasses import dataclass, replace

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.hidden.filters.laws.cloud import Cloud
from thiele.solvers.hidden.filters.laws.matching import mirrored, standardised, systematic
from thiele.solvers.hidden.filters.past.exact import Watcher
from thiele.solvers.hidden.filters.past.walking import Walk

_LEAST_EFFECTIVE_SHARE = 0.5
# How much of the way to a bound a signal may go in one step. On the bound it would have no noise to weigh it by.
_REACH = 0.75


@dataclass(frozen=True)
class _Aim:
    """Each signal's next known coordinate, and the years left until then; both are NaN for one that is free."""

    targets: Floats
    waits: Floats


class Bridges:
    """Paths are drawn towards the next observation of each signal, and weighted back to the model's own law.

    Unless it `looks_ahead`, they are drawn only as far as the next row of the table. `shape` is the number of paths
    and of nodes on each.
    """

    def __init__(self, walk: Walk, shape: tuple[int, int], seed: int, first: int, last: int, looks_ahead: bool) -> None:
        self._walk, self._record, self._setting = walk, walk.record, walk.record.setting
        self._shape, self._first, self._last, self._looks_ahead = shape, first, last, looks_ahead
        self._generator = np.random.default_rng([seed, first, 3])
        self._correlation = self._setting.correlation(self._setting.signals, self._setting.signals)
        self._places = np.repeat(self._record.seen[first][:, None], shape[0], axis=1)

    def crossed(self, start: Cloud, watch: Watcher | None) -> Cloud:
        record, walk, cloud = self._record, self._walk, start.fanned(*self._shape)
        last = self._last
        if watch:
            last = self._first + int(np.flatnonzero(record.is_shown[self._first : last])[-1])
        for stop in range(self._first, last):
            targets, dates = self._next_seen(stop)
            years, end, pieces = record.years[stop], record.years[stop + 1], 0
            while pieces != 1:
                walk.review(cloud, stop, years, self._levels(stop, years))
                pieces = walk.pieces(end - years)
                width = (end - years) / pieces
                cloud = self._stepped(cloud, stop, years, width, _Aim(targets, dates - years))
                years += width
            cloud = walk.arrived(cloud, stop + 1, self._levels(stop, end))
            if watch and record.is_shown[stop + 1]:
                shares, levels = _shares(cloud.evidence), self._levels(stop, end)
                at_nodes = {name: np.broadcast_to(each, shares.shape) @ shares for name, each in levels.items()}
                watch(record.times[stop + 1], cloud.pooled(shares), at_nodes)
        return cloud.pooled(_shares(cloud.evidence)).resized(start.weights.shape[1])

    def _next_seen(self, stop: int) -> tuple[Floats, Floats]:
        record, ahead = self._record, slice(stop + 1, self._last + 1)
        if not self._looks_ahead:
            ahead = slice(stop + 1, stop + 2 + int(record.is_shown[ahead].argmax()))
        seen = record.seen[ahead]
        rows = np.isnan(seen).argmin(axis=0)
        targets = seen[rows, np.arange(len(rows))]
        return targets, np.where(np.isnan(targets), np.nan, record.years[ahead][rows])

    def _levels(self, stop: int, years: float) -> dict[str, Floats]:
        start, end = self._record.years[stop : stop + 2]
        drawn = zip(self._setting.signals, self._places, strict=True)
        others = self._record.levels(stop, (years - start) / (end - start))
        return others | {name: self._setting.level(name, place) for name, place in drawn}

    def _stepped(self, cloud: Cloud, stop: int, years: float, width: float, aim: _Aim) -> Cloud:
        paths, is_aimed = self._shape[0], ~np.isnan(aim.waits)
        values = cloud.equation.values(years + width / 2, self._levels(stop, years), cloud.points)
        drifts, noises = (
            np.array([np.vecdot(each + 0 * cloud.weights, cloud.weights) for each in group])
            for group in cloud.equation.of_signals(values)
        )
        if not (np.isfinite([drifts, noises]).all() and noises.all()):
            self._setting.fail(years + width / 2, values)
        distances = ((aim.targets[:, None] - self._places) / noises)[is_aimed]
        waits = aim.waits[is_aimed]
        inverse = np.linalg.inv(self._correlation[np.ix_(is_aimed, is_aimed)] * np.minimum.outer(waits, waits))
        promise = -(distances * (inverse @ distances)).sum(axis=0) / 2 - np.log(np.abs(noises[is_aimed])).sum(axis=0)
        shares = _shares(cloud.evidence + promise)
        if shares @ shares * paths * _LEAST_EFFECTIVE_SHARE > 1:
            order = np.argsort(cloud.means[0])
            picks = order[systematic(shares[None, order], paths, self._generator.uniform())[0]]
            cloud, shares = replace(cloud.take(picks), evidence=-promise[picks]), np.full(paths, 1 / paths)
            self._places, drifts, noises, distances = (x[:, picks] for x in (self._places, drifts, noises, distances))

        before, is_free = self._levels(stop, years), ~(aim.waits < width * (1 + 1e-6))
        pull = self._correlation[:, is_aimed] * width @ inverse
        covariance = (self._correlation - pull @ self._correlation[is_aimed]) * width
        known = np.concatenate([cloud.means, self._places])[:, None]
        drawn = mirrored(self._generator, int(is_free.sum()), 1, paths)
        normals = standardised([*known, *drawn], shares[None])[0][len(known) :, 0]
        steps = np.where(is_aimed[:, None], 0.0, drifts * width) + pull @ distances
        root, centres = np.linalg.cholesky(covariance[np.ix_(is_free, is_free)]), self._places + steps * noises
        places = np.repeat(aim.targets[:, None], paths, axis=1)
        places[is_free] = centres[is_free] + root @ normals * noises[is_free]
        for at, name in enumerate(self._setting.signals):
            if is_free[at] and name in cloud.equation.ranges:
                nearest = (bound * _REACH + self._places[at] * (1 - _REACH) for bound in cloud.equation.ranges[name])
                places[at] = np.clip(places[at], *nearest)
        self._places, normals = places, np.linalg.solve(root, ((places - centres) / noises)[is_free])
        cloud = cloud.step(years, width, before, self._levels(stop, years + width), self._record.counts[stop])
        surprise = (normals**2).sum(axis=0) / 2 + np.log(np.abs(noises[is_free])).sum(axis=0)
        return replace(cloud, evidence=cloud.evidence + surprise)


def _shares(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
