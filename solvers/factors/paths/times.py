"""The times that paths step onto."""

from collections.abc import Iterable

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.contracts.payments import TransitionPayment
from thiele.solvers.chain.mesh import INSTANT, ragged
from thiele.solvers.factors.system import System


def step_times(system: System, widest: float, also: Iterable[float] = ()) -> Floats:
    """The breaks, with steps between them. They pass the horizon if a claim is paid after it."""
    also = list(also)
    breaks = system.breaks(also)
    points, paid = system.at((breaks[:-1] + breaks[1:]) / 2, {}).points, list[float]()
    for payment in system.contract.payments:
        if isinstance(payment, TransitionPayment) and payment.frequency:
            paid += system.model.paid_at(payment, points)[system.model.payable(payment, points)].tolist()
    if paid:
        late = {round(years, 12) for years in paid if years > system.horizon + 2 * INSTANT}
        breaks = np.append(system.breaks([*also, *paid]), sorted(late))
    return split(breaks, np.maximum(np.ceil(np.diff(breaks) / widest - 1e-6), 1).astype(np.int64))


def split(times: Floats, pieces: Ints | int) -> Floats:
    """Cut each step into equal pieces."""
    counts = np.broadcast_to(pieces, len(times) - 1)
    step, piece = ragged(counts)
    return np.append(times[step] + np.diff(times)[step] * piece / counts[step], times[-1])


def node_at(times: Floats, years: Floats | float) -> Ints:
    """The position of the nearest time."""
    return np.asarray(np.searchsorted((times[:-1] + times[1:]) / 2, years))
