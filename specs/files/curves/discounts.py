"""From quotes to the logarithms of discount factors."""

import math

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.curves import Curve, SmithWilson
from thiele.specs.files.sources import Compounding, CurveKind, SmithWilsonSource

PERIODS: dict[Compounding, float] = {
    "annual": 1,
    "half-yearly": 2,
    "quarterly": 4,
    "monthly": 12,
    "continuous": math.inf,
}
_WIDEST_FORCE = 3.0


def log_discounts(years: Floats, values: Floats, kind: CurveKind, compounding: Compounding) -> Floats:
    """NaN from the first quote that no positive discount factor fits. A forward rate runs from the maturity before."""
    periods = PERIODS[compounding]
    with np.errstate(all="ignore"):
        if kind == "discount":
            return np.log(values)
        if kind == "par":
            return _bootstrap(years, values, periods)
        forces = values if math.isinf(periods) else periods * np.log1p(values / periods)
        return -np.cumsum(forces * np.diff(years, prepend=0.0)) if kind == "forward" else -forces * years


def _annuity(nodes: Floats, logs: Floats, periods: float) -> float:
    """The value of coupons of 1 a year, counted back from the last node, so that the first may be short."""
    if math.isinf(periods):
        falls = np.diff(logs)
        means = np.where(falls == 0, 1.0, np.expm1(falls) / falls)
        return float(np.diff(nodes) @ (np.exp(logs[:-1]) * means))
    dates = nodes[-1] - np.arange(max(math.ceil(nodes[-1] * periods - 1e-6), 1))[::-1] / periods
    return float(np.diff(dates, prepend=0.0) @ np.exp(np.interp(dates, nodes, logs)))


def _bootstrap(years: Floats, coupons: Floats, periods: float) -> Floats:
    """Each bond in turn is priced at par by bisection on its last discount factor."""
    nodes, logs = np.append(0.0, years), np.zeros(len(years) + 1)
    for last, coupon in enumerate(coupons, 1):

        def excess(log: float, last: int = last, coupon: float = coupon) -> float:
            logs[last] = log
            return coupon * _annuity(nodes[: last + 1], logs[: last + 1], periods) + math.exp(log) - 1

        reach = min(_WIDEST_FORCE * (nodes[last] - nodes[last - 1]) + 1, 30)
        low, high = logs[last - 1] - reach, logs[last - 1] + reach
        if not excess(low) < 0 < excess(high):
            logs[last:] = math.nan
            break
        while low < (middle := (low + high) / 2) < high and high - low > 1e-16:
            low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return logs[1:]


def smith_wilson(years: Floats, logs: Floats, source: SmithWilsonSource) -> Curve | None:
    """Fits the liquid discount factors exactly; None if the extrapolation does not stay positive.

    With z the weights of the Wilson functions, the price at a maturity t past them all is
    exp(-force t) (1 + alpha sum(z u) - exp(-alpha t) sum(z sinh(alpha u))), which `SmithWilson` holds in closed form.
    """
    force, alpha = math.log1p(source.ufr), source.alpha
    low, high = np.minimum.outer(years, years), np.maximum.outer(years, years)
    fading = (np.exp(-alpha * (high - low)) - np.exp(-alpha * (high + low))) / 2
    with np.errstate(all="ignore"):
        levels = np.exp(logs + force * years)
        try:
            weights = np.linalg.solve(alpha * low - fading, levels - 1)
        except np.linalg.LinAlgError:
            return None
        weight = float(weights @ fading[-1] / levels[-1])
    return Curve(years, logs, SmithWilson(force, alpha, weight)) if -1 < weight < math.inf else None
