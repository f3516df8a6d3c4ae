"""A few rough paths of the drivers, which show where the nodes are needed."""

from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.errors import ModelError
from thiele.solvers.factors.system import System

_STEPS = 48
_PLAIN, _WILD = 384, 128
_WILDNESS = 2.2
_EXPLODED = 1e30


@dataclass(frozen=True)
class Pilot:
    """Levels by time and path. The `wild` paths have extra noise, which takes them to what is possible but rare.

    The `noisy` drivers diffuse or jump somewhere, and the `moving` ones change other than by resets.
    """

    years: Floats
    plain: dict[str, Floats]
    wild: dict[str, Floats]
    noisy: frozenset[str]
    moving: frozenset[str]


def pilot_of(system: System) -> Pilot:
    """The seed is fixed: the paths only place the nodes."""
    random, resets, paths = np.random.default_rng(0), dict(system.resets), _PLAIN + _WILD
    length = system.horizon - system.start
    years = np.union1d(system.start + length * np.linspace(0, 1, _STEPS + 1) ** 1.5, list(resets))
    years = np.union1d(years, breaks) if len(breaks := system.breaks()) <= _STEPS else years
    variances, directions = np.linalg.eigh(system.correlation(system.names, system.names))
    mixing = directions * np.sqrt(np.maximum(variances, 0.0))
    loudness = np.where(np.arange(paths) < _PLAIN, 1.0, _WILDNESS)
    levels = {name: np.full(paths, level) for name, level in system.today.items()}
    for factor in system.factors:
        if factor.start_std:  # the reserves are wanted at every level that it may have today
            doubt = system.number(factor.start_std) * loudness * random.standard_normal(paths)
            levels[factor.name] = np.clip(
                levels[factor.name] + doubt, *system.bounds.get(factor.name, (-np.inf, np.inf))
            )
    seen, noisy, moving = [levels], set[str](), set[str]()
    regimes = {each.name: random.integers(len(each.labels), size=paths).astype(float) for each in system.regimes}
    for now, width in zip(years[:-1], np.diff(years), strict=True):
        for each in system.regimes:
            switched = random.random(paths) < width / length
            regimes[each.name][switched] = random.integers(len(each.labels), size=switched.sum())
        if now in resets:
            scene = system.at(now, levels | regimes)
            levels = levels | {f.name: scene.of(f.reset.value) + np.zeros(paths) for f in resets[now] if f.reset}
            seen.append(levels)
        noises = loudness * (mixing @ random.standard_normal((len(levels), paths)))
        levels = _stepped(system, now, width, levels, regimes, noises, noisy, moving)
        _require_finite(system, levels, now)
        seen.append(levels)
    by_name = {name: np.array([each[name] for each in seen]) for name in levels}
    plain, wild = ({name: each[:, part] for name, each in by_name.items()} for part in np.s_[:_PLAIN, _PLAIN:])
    return Pilot(np.sort([*years, *resets]), plain, wild, frozenset(noisy), frozenset(moving | noisy))


def _stepped(
    system: System,
    now: float,
    width: float,
    levels: dict[str, Floats],
    regimes: dict[str, Floats],
    noises: Floats,
    noisy: set[str],
    moving: set[str],
) -> dict[str, Floats]:
    """Adds to `noisy` and `moving`. A step is exact for a linear drift, so that fast mean reversion is stable."""
    scene, assets, moved = system.at(now + width / 2, levels | regimes), {each.name: each for each in system.assets}, {}
    for (name, level), noise in zip(levels.items(), noises, strict=True):
        drift, volatility = scene.drifts[name], scene.volatilities[name]
        if name in assets:
            variance = volatility**2 + scene.jump_scale(assets[name]) ** 2 * system.jump_variances.get(name, 0.0)
            volatility = np.sqrt(variance)
            growth = (drift - variance / 2) * width + volatility * np.sqrt(width) * noise
            moved[name] = np.clip(level * np.exp(np.clip(growth, -20, 20)), 1e-40, 1e40)
        else:
            bump = 1e-6 * np.abs(level) + 1e-12
            bumped = system.at(now + width / 2, levels | regimes | {name: level + bump}).drifts[name]
            pull = np.minimum((bumped - drift) / bump * width, 3.0)
            change = drift * width * _mean_growth(pull) + volatility * np.sqrt(width * _mean_growth(2 * pull)) * noise
            moved[name] = np.clip(level + change, *system.bounds.get(name, (-np.inf, np.inf)))
            if np.any(volatility) and name in system.factors[system.names.index(name) - len(assets)].volatility.names:
                moved[name] = _kept_from_crossing_zero(system, now + width / 2, name, levels | regimes, moved[name])
            moved[name][_PLAIN:] = np.clip(moved[name][_PLAIN:], -_EXPLODED, _EXPLODED)
        noisy.update([name] if np.any(volatility) else [])
        moving.update([name] if np.any(drift) else [])
    return moved


def _kept_from_crossing_zero(system: System, years: float, name: str, levels: dict[str, Floats], new: Floats) -> Floats:
    """Where the noise vanishes at zero and the drift does not push through, only a step's coarseness crosses it."""
    crossed = levels[name] * new < 0
    if not crossed.any() or name in system.bounds:
        return new
    side = np.sign(levels[name])
    at_zero = system.at(years, levels | {name: np.where(crossed, side * 1e-30, levels[name])})
    barred = (np.abs(at_zero.volatilities[name]) < 1e-12) & (at_zero.drifts[name] * side > -1e-12)
    return np.where(crossed & barred, levels[name] / 20, new)


def _mean_growth(rate: Floats) -> Floats:
    safe = np.where(np.abs(rate) < 1e-9, 1e-9, rate)
    return np.asarray(np.expm1(safe) / safe)


def _require_finite(system: System, levels: dict[str, Floats], years: float) -> None:
    for factor in system.factors:
        if not (np.abs(levels[factor.name]) <= _EXPLODED).all():
            problem = f"`{factor.name}` explodes after about {years:.3g} years; make its drift and volatility grow less"
            raise ModelError(factor.drift.origin.says(f"{problem} with its level, or shorten the term"))
