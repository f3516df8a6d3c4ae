"""The sums of the trapezoid rule at one period."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from thiele.contracts.arrays import Complexes, Floats, Ints
from thiele.solvers.linked.options import Options, normal_tail

_ENTRIES = 2**16

# Functions of z, one row each.
Functions = Callable[[Complexes], Complexes]


@dataclass(frozen=True)
class Series:
    """At each frequency: the exponent's functions and -z, as pairs of reals in `basis`; and 1 and the exposure's.

    Sums have one row an option, and a column for each of the latter in a covered call and then in a digital.
    `factors` holds each option's coefficients and then its log strike.
    """

    period: float
    z: Complexes
    basis: Floats
    multipliers: Complexes
    outputs: Complexes

    @classmethod
    def of(cls, basis: Functions, exposures: Functions | None, period: float, terms: int) -> "Series":
        z = 0.5 + 2j * np.pi / period * np.arange(terms)
        multipliers = np.ones((1, terms), dtype=complex)
        if exposures:
            multipliers = np.concatenate([multipliers, exposures(z)])
        return cls(period, z, np.concatenate([basis(z), [-z]]).view(float), multipliers, _outputs(multipliers, z))

    def whole_sums(self, factors: Floats, lengths: Ints) -> Floats:
        sums = np.empty((len(factors), self.outputs.shape[1]))
        for terms in np.bincount(lengths).nonzero()[0]:
            alike = lengths == terms
            sums[alike] = _sums(factors[alike], self.basis, self.outputs[:terms])
        return sums

    def tapered_sums(self, factors: Floats, terms: int) -> list[Floats]:
        """Of that many terms, and of half as many."""
        outputs = np.concatenate([self.outputs[:terms] * taper[:, None] for taper in _tapers(terms)], axis=1)
        return np.hsplit(_sums(factors, self.basis, outputs), 2)

    def lognormal_rest(self, factors: Floats) -> Floats:
        """What all further terms add, if the jumps' functions are linear in z by the last one.

        Only the paths without a jump are left then. They are lognormal, so their whole series is known.
        """
        z, jumps = self.z, np.concatenate([self.basis[1:, -2:].view(complex), self.multipliers[:, -1:]])[:, 0]
        slopes = jumps.imag / z[-1].imag
        lines = np.array([jumps.real - slopes / 2, slopes])
        log_mass, drift = lines[:, : factors.shape[1] - 1] @ factors[:, 1:].T
        std = np.sqrt(factors[:, 0] + 1e-60)
        distance, copies = std / 2 - drift / std, 1 / math.expm1(self.period / 2)
        mass, forward = np.exp(log_mass), np.exp(log_mass + drift)
        in_cash, in_shares = normal_tail(np.concatenate([distance, std - distance])).reshape(2, -1) + copies
        density = mass * np.exp(-(distance**2) / 2) / (std * math.sqrt(2 * math.pi))
        whole = np.array([mass * in_cash + forward * in_shares, forward * in_shares, mass * in_cash, density]).T
        ones = np.ones_like(z)
        basis = np.concatenate([self.basis[:1], np.array([ones, z]).view(float)])
        rest = whole - _sums(np.array([factors[:, 0], log_mass, drift]).T, basis, _outputs(np.array([ones, z]), z))
        return np.asarray((rest.reshape(-1, 2, 2) @ lines[:, factors.shape[1] - 1 :]).reshape(len(factors), -1))

    def payoffs(self, options: Options, sums: Floats, mix: Floats | None, points: int) -> Floats:
        """By kind and point, without the copies."""
        covered, digital = sums.T.reshape(2, sums.shape[1] // 2, len(options))
        strike, is_call, copies = np.exp(options.strike), options.strike >= 0, 1 / math.expm1(self.period / 2)
        plain = np.where(is_call, 1.0, strike) - strike * covered[0] + copies * (1 + strike)
        kinds = [options.kink * plain + options.step * (digital[0] - copies - ~is_call)]
        if mix is not None:
            weights = mix[:, options.point]
            plain = is_call - strike * (weights * covered[1:]).sum(axis=0) + copies
            kinds.append(options.kink * plain + options.step * (weights * digital[1:]).sum(axis=0))
        return options.sums(np.array(kinds), points)


def _outputs(multipliers: Complexes, z: Complexes) -> Complexes:
    digital = multipliers * (z[1].imag / np.pi / z)
    digital[:, 0] /= 2
    return np.ascontiguousarray(np.concatenate([digital / (1 - z), digital]).T)


def _sums(factors: Floats, basis: Floats, outputs: Complexes) -> Floats:
    basis, rows = basis[:, : 2 * len(outputs)], max(1, _ENTRIES // len(outputs))
    sums = np.empty((len(factors), outputs.shape[1]))
    # Only the real part is wanted, which takes half the work as a product of reals.
    weights = np.stack([outputs.real, -outputs.imag], axis=1).reshape(2 * len(outputs), -1)
    for first in range(0, len(factors), rows):
        exponents = (factors[first : first + rows] @ basis).view(complex)
        sums[first : first + rows] = np.exp(exponents, out=exponents).view(float) @ weights
    return sums


@cache
def _tapers(terms: int) -> tuple[Floats, Floats]:
    share = np.arange(terms) / terms
    return _smooth_step((4 * share - 1) / 3), _smooth_step((8 * share - 1) / 3)


def _smooth_step(x: Floats) -> Floats:
    """From 1 at and below 0 to 0 at and above 1, with every derivative continuous."""
    inside = np.clip(x, 1e-9, 1 - 1e-9)
    step: Floats = (1 - np.tanh(1 / (1 - inside) - 1 / inside)) / 2
    return step
