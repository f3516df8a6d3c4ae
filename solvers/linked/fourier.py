"""Option values from the exponent of the log price, by the trapezoid rule on Re z = 1/2 (Lewis, 2001).

The rule's error is a sum of copies of the option, one period apart. Their intrinsic values are taken off exactly, and
a Chernoff bound on the rest sets the period. A diffusion bounds the terms that are left out. Without one, the series is
tapered, and lengthened until it agrees with its half.
"""

from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.jumps.families import Merton
from thiele.solvers.jumps.law import Atoms, JumpLaw
from thiele.solvers.linked.options import Options
from thiele.solvers.linked.series import Functions, Series
from thiele.solvers.linked.tails import Tails

MOST_TERMS = 2**17

_SHORT = 1024  # terms; a longer series may settle before the diffusion ends it
_ROUNDING = 4e-16
# A lattice of jumps makes the terms fade and return, so agreement counts for nothing below some frequency.
_HIGHEST_RETURN = 4000.0


class Fourier:
    """`basis` makes up the exponent, from the jump `laws`, and `exposures` makes up an exposure."""

    def __init__(
        self, basis: Functions, exposures: Functions | None, tails: Tails, laws: tuple[JumpLaw, ...], most_terms: int
    ) -> None:
        self._basis, self._exposures, self._tails, self._most_terms = basis, exposures, tails, most_terms
        self._laws, self._known = laws, dict[float, Series]()
        # The transform of normal jumps is below rounding from this frequency on.
        self._linear_from = max((8.5 / law.std if isinstance(law, Merton) else np.inf for law in laws), default=np.inf)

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
        if (linear := self._linear_from * period / (2 * np.pi)) < min(lengths.max() - 2, self._most_terms):
            terms = int(linear) + 2
            series = Series.of(self._basis, self._exposures, period, terms)
            sums = series.whole_sums(factors, np.minimum(lengths, terms))
            sums[lengths > terms] += series.lognormal_rest(factors[lengths > terms])
            return series.payoffs(options, sums, mix, points), doubts

        values, waiting, terms = np.zeros((kinds, points)), np.ones(len(options), dtype=bool), 128
        while waiting.any():
            if (whole := waiting & (lengths <= max(terms, _SHORT))).any():
                series = self._series(period, int(lengths[whole].max()))
                sums = series.whole_sums(factors[whole], lengths[whole])
                values += series.payoffs(options.take(whole), sums, mix, points)
                waiting &= ~whole
            is_last = terms >= self._most_terms
            if waiting.any() and (is_last or terms * np.pi / period >= self._last_return):
                series, some = self._series(period, terms), options.take(waiting)
                full, half = (
                    series.payoffs(some, each, mix, points) for each in series.tapered_sums(factors[waiting], terms)
                )
                gaps = np.abs(full - half) * (4 if is_last else 2)
                settled = np.asarray(is_last | (gaps <= slack * allowed).all(axis=0))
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

    def _series(self, period: float, terms: int) -> Series:
        if period not in self._known or len(self._known[period].z) < terms:
            self._known[period] = Series.of(self._basis, self._exposures, period, terms)
        return self._known[period]

    @cached_property
    def _last_return(self) -> float:
        return max((_last_return(law) for law in self._laws), default=0.0)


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
