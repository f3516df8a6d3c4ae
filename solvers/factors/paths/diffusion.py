"""One step of the continuous drivers, assets in logs.

The drift takes an exponential Runge-Kutta step, which is exact for linear mean reversion however fast. The noise has
the variance of the step's middle, and is skewed along the direction in which that variance moves. This has weak order
two, unless two volatilities each move with another driver's noise, or a volatility moves with a price that jumps.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Array, Floats
from thiele.contracts.errors import ModelError
from thiele.contracts.expressions import tree as trees
from thiele.contracts.expressions.queries import derivative, is_linear
from thiele.contracts.expressions.tree import Expr, Formula
from thiele.contracts.factors import Factor
from thiele.contracts.market import Asset
from thiele.solvers.factors.paths.skew import MOST_SPREAD, skewed
from thiele.solvers.factors.scene import Scene
from thiele.solvers.factors.system import Levels, System

_EXPLODED = 1e20
_LEAST_PRICE = 1e-100
_TINY = 1e-30


@dataclass(frozen=True)
class Moved:
    """The new levels; and for each diffusing driver the noise in its level or log price, and that noise's std."""

    levels: dict[str, Floats]
    noises: dict[str, Floats]
    stds: dict[str, Floats]


def growth(exponent: Floats) -> Floats:
    """(e^x - 1) / x."""
    exponent = np.where(exponent == 0, 1e-300, exponent)
    return np.asarray(np.expm1(exponent) / exponent)


def _second_growth(exponent: Floats) -> Floats:
    """(e^x - 1 - x) / x^2."""
    is_small = np.abs(exponent) < 1e-4
    return np.where(is_small, 0.5 + exponent / 6, (growth(exponent) - 1) / np.where(is_small, 1.0, exponent))


def _squared(tree: Expr) -> Expr:
    """Square roots are undone, so that the slopes of a variance are finite at zero."""
    if tree.op in ("*", "/"):
        return trees.call(tree.op, *map(_squared, tree.args))
    if tree.op == "**" and tree.args[1].equals(0.5):
        return tree.args[0]
    return tree.args[0] if tree.op == "sqrt" else trees.times(tree, tree)


def _finite(values: Floats) -> Floats:
    """A slope that is unknown or infinite is left out, which costs only an order of accuracy."""
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0.0)


class Diffusion:
    def __init__(self, system: System, diffusing: list[str]) -> None:
        self._system, self._assets = system, {each.name for each in system.assets}
        drivers: list[Asset | Factor] = [*system.assets, *system.factors]
        self._drivers = {each.name: each for each in drivers}
        self._own_slopes = {each.name: derivative(each.drift.tree, each.name) for each in system.factors}
        self._corrected = [each.name for each in drivers if self._drift_bends(each)]
        self._felt = self._drivers.keys() & set[str]().union(*(each.volatility.names for each in drivers))
        self._slopes = {
            name: self._slopes_of(_squared(self._drivers[name].volatility.tree), diffusing) for name in diffusing
        }
        self._bends = {
            name: {(by, again): bend for by in slopes for again, bend in self._slopes_of(slopes[by], diffusing).items()}
            for name, slopes in self._slopes.items()
        }
        self._links = {
            (row, column): system.correlation([row], [column]).item() for row in diffusing for column in diffusing
        }

    def _slopes_of(self, tree: Expr, names: list[str]) -> dict[str, Expr]:
        slopes = {name: derivative(tree, name) for name in names if name in tree.names}
        return {
            name: trees.times(trees.name(name), slope) if name in self._assets else slope
            for name, slope in slopes.items()
            if not slope.equals(0)
        }

    def _drift_bends(self, driver: Asset | Factor) -> bool:
        """Whether the first stage can miss anything."""
        system, interest = self._system, self._system.contract.market.interest
        if isinstance(driver, Asset):
            formulas = (driver.volatility, driver.drift if driver.drift and not system.priced else interest)
            return any(isinstance(each, Formula) and each.names & self._drivers.keys() for each in formulas)
        others = (driver.drift.names & self._drivers.keys()) - {driver.name}
        is_shifted = system.priced and (driver.price_of_risk or system.priced_assets)
        return bool(others or is_shifted or not is_linear(driver.drift.tree, driver.name))

    def _drift(self, scene: Scene, name: str) -> Floats:
        drift = scene.drifts[name]
        return drift - scene.volatilities[name] ** 2 / 2 if name in self._assets else drift

    def _shifted(self, name: str, level: Array, change: Floats) -> Floats:
        if name in self._assets:
            return np.asarray(np.maximum(level * np.exp(change), _LEAST_PRICE))
        bounds = self._system.bounds.get(name)
        return np.asarray(np.clip(level + change, *bounds) if bounds else level + change)

    def step(
        self, years: float, width: float, levels: Levels, normals: Mapping[str, Floats], leaps: Mapping[str, Floats]
    ) -> Moved:
        """`years` is the step's middle, and `leaps` holds what jumps add to log prices."""
        scene = self._system.at(years, levels)
        drifts = {name: self._drift(scene, name) for name in self._drivers}
        exponents = dict.fromkeys(self._assets, np.zeros(()))
        for name, slope in self._own_slopes.items():
            exponents[name] = np.minimum(_finite(scene.points.raw(slope)) * width, 1.0)
        means = {name: drift * (width * growth(exponents[name])) for name, drift in drifts.items()}
        halfway = {name: self._shifted(name, levels[name], means[name] / 2) for name in self._felt}
        middle = self._system.at(years, {**levels, **halfway}) if halfway else scene
        stds = {name: middle.volatilities[name] * np.sqrt(width * growth(2 * exponents[name])) for name in normals}
        reaches = dict(stds)
        for name in halfway.keys() & self._system.bounds.keys() & stds.keys():
            # Measured against the room left at the end of the step, the skew keeps the level within its bounds.
            ending = self._shifted(name, levels[name], means[name])
            reaches[name] = stds[name] * (self._room(name, halfway[name]) / self._room(name, ending))
        noises, final_stds = {}, dict(stds)
        for name in normals:
            units, stretch = self._unit_noise(name, middle, normals, stds, reaches)
            final_stds[name] = stds[name] if stretch is None else stds[name] * stretch
            noises[name] = final_stds[name] * units

        changes = dict(means)
        for name, part in (*noises.items(), *leaps.items()):
            changes[name] = changes[name] + part
        moved = {name: self._checked(name, years, levels[name], change) for name, change in changes.items()}
        if self._corrected:
            ahead = self._system.at(years, {**levels, **moved})
            for name in self._corrected:
                missed = (self._drift(ahead, name) - drifts[name]) * width
                if name not in self._assets:
                    missed = missed - exponents[name] * (moved[name] - levels[name])
                moved[name] = self._checked(name, years, moved[name], missed * _second_growth(exponents[name]))
        return Moved(moved, noises, final_stds)

    def _room(self, name: str, level: Floats) -> Floats:
        rooms = [np.abs(level - bound) + _TINY for bound in self._system.bounds[name] if np.isfinite(bound)]
        return np.asarray(rooms[0] if len(rooms) == 1 else rooms[0] * rooms[1])

    def _unit_noise(
        self, name: str, middle: Scene, normals: Levels, stds: Levels, reaches: Levels
    ) -> tuple[Floats, Floats | None]:
        """Noise of mean 0 and variance 1, and the factor that the curvature of the variance puts on its size."""
        if not (slopes := self._slopes[name]):
            return normals[name], None
        raw, links = middle.points.raw, self._links
        per_variance = 1 / (middle.volatilities[name] ** 2 + 1e-150)
        loadings = {by: _finite(raw(slope) * reaches[by] * per_variance) for by, slope in slopes.items()}
        if len(loadings) == 1:
            spread = np.abs(next(iter(loadings.values())))
        else:
            squares = sum(links[by, other] * loadings[by] * loadings[other] for by in loadings for other in loadings)
            spread = np.sqrt(np.maximum(squares, 0.0))
        inverse, capped = 1 / (spread + 1e-150), np.minimum(spread, MOST_SPREAD)
        shares = {by: loading * inverse for by, loading in loadings.items()}
        direction = np.asarray(sum(share * normals[by] for by, share in shares.items()))
        link = np.asarray(sum(share * links[name, by] for by, share in shares.items()))
        along = skewed(direction, capped)
        units = link * along
        if spread.max() > MOST_SPREAD:
            units *= np.minimum(MOST_SPREAD * inverse, 1.0)
        if list(loadings) != [name] or spread.min() < 1e-100:
            units = units + (normals[name] - link * direction) * np.sqrt(1 + capped * along / 2)
        if not (bends := self._bends[name]):
            return units, None
        curvature = sum(links[pair] * raw(bend) * stds[pair[0]] * stds[pair[1]] for pair, bend in bends.items())
        return units, np.sqrt(np.clip(1 + _finite(curvature * per_variance) / 4, 0.5, 2.0))

    def _checked(self, name: str, years: float, level: Array, change: Floats) -> Floats:
        moved, limit = self._shifted(name, level, change), _EXPLODED * max(abs(self._system.today[name]), 1.0)
        if not (-limit < moved.min() and moved.max() < limit):
            driver = self._drivers[name]
            problem = (
                f"`{name}` explodes: on some paths it passes {limit:.0e} within {years:.3g} years; give it a drift and "
                "a volatility that grow no faster than its level, or shorten the term"
            )
            is_drift = driver.drift is not None and not driver.drift.tree.equals(0)
            raise ModelError((driver.drift if driver.drift and is_drift else driver.volatility).origin.says(problem))
        return moved
