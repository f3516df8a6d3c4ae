"""What every jump law offers, and the law of finitely many jump sizes."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from thiele.contracts.arrays import Complexes, Floats
from thiele.contracts.errors import ModelError, Origin

# Jumps this rare, a year, are left out rather than refused when a scale takes them past a total loss.
NEGLIGIBLE_RATE = 1e-9


@dataclass(frozen=True)
class Tail:
    """The density falls as exp(-`decay` |x|); `origin` is the parameter that says so, and `remedy` how to change it."""

    decay: float = math.inf
    origin: Origin | None = None
    remedy: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class JumpLaw(ABC):
    """A Lévy measure nu(dx) of jumps x of the log price. The price itself moves by the share y = e^x - 1.

    `origin` is where a faulty scale is reported.
    """

    origin: Origin
    down: Tail = field(default_factory=Tail)
    up: Tail = field(default_factory=Tail)

    @property
    def strip(self) -> tuple[float, float]:
        """The open interval of real z where the exponent is finite."""
        return -self.down.decay, self.up.decay

    def exponent(self, z: Complexes) -> Complexes:
        """The integral of (e^{zx} - 1 - z y) nu(dx); infinite outside the strip."""
        z = np.asarray(z, dtype=complex)
        low, high = self.strip
        with np.errstate(over="ignore", invalid="ignore"):
            if z.size and -low == high == math.inf:
                result = self._exponent(z.ravel()).reshape(z.shape)
            else:
                inside = (z.real > low) & (z.real < high)
                result = np.full(z.shape, np.inf, dtype=complex)
                result[inside] = self._exponent(z[inside])
        result[np.isnan(result)] = np.inf
        return result

    def require_moment(self, order: float) -> None:
        """Raise `ModelError`, naming the parameter, unless the price has a finite moment of this order."""
        tail = self.up if order > 0 else self.down
        if abs(order) >= tail.decay:
            moment = {1.0: "mean", 2.0: "variance, so no quadratic hedge exists"}.get(
                order, f"moment of order {order:g}"
            )
            problem = f"with jumps this large the price has no finite {moment}; {tail.remedy} above {abs(order):g}"
            raise ModelError((tail.origin or self.origin).says(problem))

    def scaled(self, c: float) -> "JumpLaw":
        """The law with each y replaced by c y."""
        if c == 1:
            return self
        if c == 0:
            return no_jumps(self.origin)
        if 0 < c < 1:
            return self._scaled(c)
        # Keeping a millionth of the price keeps the log of the worst jump that is left finite.
        ruin = math.log1p((1e-6 - 1) / c)
        lost, kept = (self.below(ruin), self.above(ruin)) if c > 0 else (self.above(ruin), self.below(ruin))
        if lost.rate > NEGLIGIBLE_RATE:
            problem = (
                f"a scale of {c:g} takes the price to zero or below in {lost.rate:.2g} jumps a year; "
                "give a scale from 0 to 1, or jumps that are bounded"
            )
            raise ModelError(self.origin.says(problem))
        return kept._scaled(c)

    def above(self, x: float) -> "JumpLaw":
        """The jumps larger than x."""
        return self._between(x, math.inf)

    def below(self, x: float) -> "JumpLaw":
        """The jumps smaller than x."""
        return self._between(-math.inf, x)

    @property
    @abstractmethod
    def rate(self) -> float:
        """The number of jumps a year, which may be infinite."""

    @abstractmethod
    def atoms(self, pieces: int = 1) -> "Atoms":
        """A quadrature rule for the measure. More `pieces` make it finer, for integrands that are not smooth."""

    @abstractmethod
    def _exponent(self, z: Complexes) -> Complexes:
        """The exponent on a flat array inside the strip."""

    @abstractmethod
    def _scaled(self, c: float) -> "JumpLaw":
        """As `scaled`, for a c that keeps every price positive."""

    @abstractmethod
    def _between(self, low: float, high: float) -> "JumpLaw":
        """The jumps strictly between two sizes."""


@dataclass(frozen=True, eq=False)
class Atoms(JumpLaw):
    """Jumps of each of `sizes`, at `rates` a year."""

    sizes: Floats
    rates: Floats

    @property
    def rate(self) -> float:
        return float(self.rates.sum())

    def atoms(self, pieces: int = 1) -> "Atoms":
        return self

    def _exponent(self, z: Complexes) -> Complexes:
        total = -z * (self.rates @ exp_remainder(self.sizes.astype(complex)))
        for size, rate in zip(self.sizes, self.rates, strict=True):
            total += rate * exp_remainder(z * size)
        return np.asarray(total)

    def _scaled(self, c: float) -> "Atoms":
        return replace(self, sizes=np.log1p(c * np.expm1(self.sizes)))

    def _between(self, low: float, high: float) -> "Atoms":
        kept = (self.sizes > low) & (self.sizes < high)
        return replace(self, sizes=self.sizes[kept], rates=self.rates[kept])


def no_jumps(origin: Origin) -> Atoms:
    return Atoms(np.zeros(0), np.zeros(0), origin=origin)


def exp_remainder(w: Complexes) -> Complexes:
    """e^w - 1 - w, to full relative precision near 0."""
    result: Complexes = np.exp(w) - 1 - w
    small = np.abs(w) < 0.5
    result[small] = power_series(w[small], [1 / math.factorial(k) for k in range(2, 17)])
    return result


def power_series(w: Complexes, coefficients: list[float] | Floats) -> Complexes:
    """The sum of coefficients[k] w^(k + 2)."""
    total = np.zeros_like(w)
    for coefficient in coefficients[::-1]:
        total *= w
        total += coefficient
    return total * w * w
