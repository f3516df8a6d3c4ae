"""The jump laws whose exponent has a closed form, written so that many small jumps do not cancel."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from thiele.contracts.arrays import Complexes, Floats
from thiele.solvers.jumps.densities import DensityLaw
from thiele.solvers.jumps.law import power_series
from thiele.solvers.jumps.panels import LARGEST_JUMP


@dataclass(frozen=True, eq=False)
class ClosedForm(DensityLaw):
    @abstractmethod
    def _centred(self, z: Complexes) -> Complexes:
        """The integral of (e^{zx} - 1 - z x) nu(dx)."""

    def _exponent(self, z: Complexes) -> Complexes:
        return self._centred(z) - z * self._centred(np.ones(1, dtype=complex))


@dataclass(frozen=True, eq=False)
class Merton(DensityLaw):
    """Normal jumps."""

    intensity: float
    mean: float
    std: float

    @property
    def rate(self) -> float:
        return self.intensity

    @property
    def edges(self) -> Floats:
        return np.clip(self.mean + self.std * np.arange(-36.0, 37.0, 2.0), -LARGEST_JUMP, LARGEST_JUMP)

    def density(self, x: Floats) -> Floats:
        return self.intensity / (self.std * math.sqrt(2 * math.pi)) * np.exp(-(((x - self.mean) / self.std) ** 2) / 2)

    def _exponent(self, z: Complexes) -> Complexes:
        spread = self.std**2 / 2
        return self.intensity * (np.expm1(z * (self.mean + spread * z)) - z * math.expm1(self.mean + spread))


@dataclass(frozen=True, eq=False)
class TemperedStable(ClosedForm):
    """The density is weight * exp(-decay |x|) / |x|^(1 + `index`), with a weight and a decay for each side.

    This is CGMY. An index of 0 gives variance gamma, and -1 gives Kou.
    """

    down_weight: float
    up_weight: float
    index: float

    @property
    def _sides(self) -> list[tuple[float, float, float]]:
        sides = [(-1.0, self.down_weight, self.down.decay), (1.0, self.up_weight, self.up.decay)]
        return [(sign, weight, decay) for sign, weight, decay in sides if weight]

    @property
    def rate(self) -> float:
        if self.index >= 0:
            return math.inf
        return sum(weight * self._gamma_integral(0, decay) for _, weight, decay in self._sides)

    def _gamma_integral(self, order: int, decay: float) -> float:
        """Gamma(order - index) decay^index, whose factors could overflow on their own."""
        return float(np.exp(math.lgamma(order - self.index) + self.index * math.log(decay)))

    def density(self, x: Floats) -> Floats:
        density = np.zeros_like(x)
        for sign, weight, decay in self._sides:
            size = sign * x[sign * x > 0]
            density[sign * x > 0] = weight * np.exp(-decay * size - (1 + self.index) * np.log(size))
        return density

    def _centred(self, z: Complexes) -> Complexes:
        total = np.zeros_like(z)
        for sign, weight, decay in self._sides:
            total += weight * self._gamma_integral(2, decay) * _binomial_remainder(-sign * z / decay, self.index)
        return total


def _binomial_remainder(w: Complexes, power: float) -> Complexes:
    """((1 + w)^power - 1 - power w) / (power (power - 1)), with its limits at the powers 0 and 1."""
    log = np.log(1 + w)

    def growth(rate: float) -> Complexes:
        return np.asarray(np.expm1(rate * log) / rate if rate else log, dtype=complex)

    result = (growth(power) - w) / (power - 1) if power < 0.5 else ((1 + w) * growth(power - 1) - w) / power
    small = np.abs(w) < 0.25 / max(1.0, -power / 2)
    orders = np.arange(2.0, 30.0)
    result[small] = power_series(w[small], np.cumprod(np.append(0.5, (power - orders) / (orders + 1))))
    return np.asarray(result, dtype=complex)


@dataclass(frozen=True, eq=False)
class NormalInverseGaussian(ClosedForm):
    alpha: float
    beta: float
    delta: float

    @property
    def rate(self) -> float:
        return math.inf

    def density(self, x: Floats) -> Floats:
        from scipy.special import k1e

        size = np.abs(x)
        bessel: Floats = k1e(self.alpha * size)
        return self.delta * self.alpha / math.pi * np.exp(self.beta * x - self.alpha * size) * bessel / size

    def _centred(self, z: Complexes) -> Complexes:
        gamma = math.sqrt(self.down.decay * self.up.decay)
        both = gamma + np.sqrt((self.up.decay - z) * (self.down.decay + z))
        return self.delta * z * z * (gamma + self.beta * (2 * self.beta + z) / both) / (gamma * both)
