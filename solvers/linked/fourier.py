"""Option values from the exponent of the log price, by the trapezoid rule on Re z = 1/2 (Lewis, 2001).

The rule's error is a sum of copies of the option, one period apart. Their intrinsic values are taken off exactly, and
a Chernoff bound on the rest sets the period. A diffusion bounds the terms that are left out. Without one, the series is
tapered, and lengthened until it agrees with its half.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from thiele.contracts.arrays import Complexes, Floats, Ints
from thiele.solvers.jumps.families import Merton
from thiele.solvers.jumps.law import Atoms, JumpLaw
from thiele.solvers.linked.options import Options
from thiele.solvers.linked.tails import Tails

MOST_TERMS = 2**17

_ENTRIES = 2**16
_SHORT = 1024  # terms; a longer series may settle before the diffusion ends it
_ROUNDING = 4e-16
# A lattice of jumps makes the terms fade and return, so agreement counts for nothing below some frequency.
_HIGHEST_RETURN = 4000.0

# Functions of z, one row each: those that make up the exponent, and those that make up an exposure.
Functions = Callable[[Complexes], Complexes]


class Fourier:
    def __init__(
        self, basis: Functions, exposures: Functions | None, tails: Tails, laws: tuple[JumpLaw, ...], most_terms: int
    ) -> None:
        self._basis, self._exposures, self._tails, self._most_terms = basis, exposures, tails, most_terms
        self._last_return = max((_last_return(law) for law in laws), default=0.0)
        self._tables: dict[float, tuple[Floats, Complexes]] = {}

    def values(
        self, options: Options, coefficients: Floats, mix: Floats | None, allowed: Floats, slack: Floats
    ) -> tuple[Floats, Floats]:
        """For each point the mean payoff and, if `mix` weighs the exposure functions, the exposure; and their errors.

        A point may be off by `allowed`, or by `slack` times that if it has no diffusion to speak of.
        """
        points, kinds = len(allowed), 1 if mix is None else 2
        reach = np.exp(options.strike / 2)
        sizes = np.abs(options.kink) * reach + np.abs(options.step) / reach
        shares = allowed / np.maximum(np.bincount(options.point, minlength=points), 1)
        accuracy = np.clip(shares[options.point] / (sizes + 1e-300), _ROUNDING, 100.0)
        periods, worth = self._periods(options, coefficients, accuracy)
        matters = worth > accuracy
        doubts = np.repeat(options.sums((sizes * np.minimum(2 * accuracy, worth))[None], points), kinds, axis=0)
        if not matters.any():
            return np.zeros((kinds, points)), doubts
        options, accuracy = options.take(matters), np.minimum(accuracy[matters], 0.01)
        period = float(2 ** (np.ceil(4 * np.log2(max(periods[matters].max(), 0.25))) / 4))
        variance = coefficients[0, options.point] + 1e-30
        decay = 1 - np.log(accuracy) + (options.step != 0) * np.log1p(variance**-0.5)
        needed = np.zeros(points)
        np.maximum.at(needed, options.point, np.sqrt(2 * decay / variance) * period / (2 * np.pi))
        factors = np.concatenate([coefficients[:, options.point], [options.strike]]).T
        lengths = 2 ** np.ceil(np.log2(np.clip(needed[options.point], 16, 1e15))).astype(np.int64)
        is_short = lengths <= _SHORT
        series = _Series(self._table(period, int(lengths[is_short].max(initial=16))), period, mix, points)
        values = series.payoffs(options.take(is_short), series.whole_sums(factors[is_short], lengths[is_short]))

        waiting, terms = ~is_short, 128
        while waiting.any():
            is_last = terms >= self._most_terms
            if is_last or terms * np.pi / period >= self._last_return or lengths[waiting].min() <= terms:
                series = _Series(self._table(period, terms), period, mix, points)
                if (whole := waiting & (lengths <= terms)).any():
                    values += series.payoffs(options.take(whole), series.whole_sums(factors[whole], lengths[whole]))
                    waiting &= ~whole
            if waiting.any() and (is_last or terms * np.pi / period >= self._last_return):
                some = options.take(waiting)
                full, half = (series.payoffs(some, sums) for sums in series.tapered_sums(factors[waiting], terms))
                gaps = np.abs(full - half) * (2 if is_last else 1)
                settled = is_last | (gaps <= slack * allowed).all(axis=0)
                values, doubts = values + settled * full, doubts + settled * gaps
                waiting &= ~settled[options.point]
            terms *= 4
        return values, doubts

    def _periods(self, options: Options, coefficients: Floats, accuracy: Floats) -> tuple[Floats, Floats]:
        """The period that each option needs, and a bound on its worth, relative to its size."""
        powers = self._tails.powers[:, None]
        bounds = (self._tails.log_moments(coefficients) + np.log1p(np.abs(powers)))[:, options.point]
        bounds -= (powers - 0.5) * options.strike
        split = int((powers < 0.5).sum())
        worth = np.exp(np.where(options.strike >= 0, bounds[split:].min(axis=0), bounds[:split].min(axis=0)))
        periods = (bounds - np.log(accuracy)) / np.abs(powers - 0.5)
        return np.minimum(np.maximum(periods[:split].min(axis=0), periods[split:].min(axis=0)), 80.0), worth

    def _table(self, period: float, terms: int) -> tuple[Floats, Complexes]:
        """At each frequency, the exponent's functions and -z as pairs of reals; and the weights of each output."""
        if period not in self._tables or len(self._tables[period][1]) < terms:
            spacing = 2 * np.pi / period
            z = 0.5 + 1j * spacing * np.arange(1 << max(terms - 1, 15).bit_length())
            outputs = np.concatenate(
                [[np.ones_like(z)], self._exposures(z) if self._exposures else np.empty((0, len(z)))]
            )
            outputs *= spacing / np.pi / z
            outputs[:, 0] /= 2
            basis = np.concatenate([self._basis(z), [-z]]).view(float)
            self._tables[period] = basis, np.ascontiguousarray(np.concatenate([outputs / (1 - z), outputs]).T)
        return self._tables[period]


class _Series:
    """Sums have one row an option. `factors` holds each option's coefficients and then its log strike."""

    def __init__(self, table: tuple[Floats, Complexes], period: float, mix: Floats | None, points: int) -> None:
        (self._basis, self._outputs), self._period, self._mix, self._points = table, period, mix, points

    def whole_sums(self, factors: Floats, lengths: Ints) -> Floats:
        sums = np.empty((len(factors), self._outputs.shape[1]))
        for terms in np.flatnonzero(np.bincount(lengths // 16)) * 16:
            alike = lengths == terms
            sums[alike] = self._sums(factors[alike], self._outputs[:terms])
        return sums

    def tapered_sums(self, factors: Floats, terms: int) -> list[Floats]:
        """Of that many terms, and of half as many."""
        outputs = np.concatenate([self._outputs[:terms] * taper[:, None] for taper in _tapers(terms)], axis=1)
        return np.hsplit(self._sums(factors, outputs), 2)

    def _sums(self, factors: Floats, outputs: Complexes) -> Floats:
        basis, rows = self._basis[:, : 2 * len(outputs)], max(1, _ENTRIES // len(outputs))
        sums = np.empty((len(factors), outputs.shape[1]))
        for first in range(0, len(factors), rows):
            exponents = (factors[first : first + rows] @ basis).view(complex)
            sums[first : first + rows] = (np.exp(exponents, out=exponents) @ outputs).real
        return sums

    def payoffs(self, options: Options, sums: Floats) -> Floats:
        """By kind and point. The sums are of covered calls and then of digitals, each with the copies still in."""
        covered, digital = sums.T.reshape(2, sums.shape[1] // 2, len(options))
        strike, is_call, copies = np.exp(options.strike), options.strike >= 0, 1 / np.expm1(self._period / 2)
        plain = np.where(is_call, 1.0, strike) - strike * covered[0] + copies * (1 + strike)
        kinds = [options.kink * plain + options.step * (digital[0] - copies - ~is_call)]
        if self._mix is not None:
            weights = self._mix[:, options.point]
            plain = is_call - strike * (weights * covered[1:]).sum(axis=0) + copies
            kinds.append(options.kink * plain + options.step * (weights * digital[1:]).sum(axis=0))
        return options.sums(np.array(kinds), self._points)


def _smooth_step(x: Floats) -> Floats:
    """From 1 at and below 0 to 0 at and above 1, with every derivative continuous."""
    inside = np.clip(x, 1e-9, 1 - 1e-9)
    step: Floats = (1 - np.tanh(1 / (1 - inside) - 1 / inside)) / 2
    return step


@cache
def _tapers(terms: int) -> tuple[Floats, Floats]:
    share = np.arange(terms) / terms
    return _smooth_step((4 * share - 1) / 3), _smooth_step((8 * share - 1) / 3)


def _last_return(law: JumpLaw) -> float:
    if isinstance(law, Atoms):
        return _HIGHEST_RETURN
    if isinstance(law, Merton):
        return min(6 / law.std, _HIGHEST_RETURN)
    if not np.isfinite(law.rate):
        return 0.0
    atoms = law.atoms()
    spread = 0.0
    for side in (atoms.sizes > 0, atoms.sizes < 0):
        if atoms.rates[side].sum() > 0.01 * law.rate:
            mean = np.average(atoms.sizes[side], weights=atoms.rates[side])
            std = np.sqrt(np.average((atoms.sizes[side] - mean) ** 2, weights=atoms.rates[side]))
            spread = max(spread, 6 / (std + 1e-12) if std < abs(mean) / 2 else 0.0)
    return min(spread, _HIGHEST_RETURN)
