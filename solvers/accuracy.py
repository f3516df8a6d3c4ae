"""What happens when a figure is less accurate than was asked."""

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.contract import Contract
from thiele.contracts.errors import InputError, ModelError

# A default tolerance may be missed by this factor with only a warning.
_LENIENCY = 1000.0


def require_tolerance(tolerance: float | None) -> None:
    if tolerance is not None and not 0 < tolerance < 1:
        raise InputError(f"--tolerance: it is {tolerance:g}; give a relative error between 0 and 1, such as 1e-8")


def require_accuracy(
    contract: Contract, errors: Floats, scales: Floats, tolerance: float, *, is_default: bool
) -> list[str]:
    """Raise `ModelError` if the user's tolerance is missed or the default is badly missed; else give any warning."""
    if not (np.isfinite(errors).all() and np.isfinite(scales).all()):
        raise ModelError(contract.origin.says("the figures overflow; check the amounts, the rates and the term"))
    reached = float(np.max(errors / np.maximum(scales, 1e-280), initial=0.0))
    if reached <= tolerance:
        return []
    possible = 10.0 ** np.ceil(np.log10(reached))
    missed = f"the relative error could not be brought below {tolerance:g}, only below {possible:g}"
    if is_default and reached <= _LENIENCY * tolerance:
        return [contract.origin.says(f"{missed}; see the `error` column")]
    remedy = f"accept that with --tolerance {possible:g}" if possible < 1 else "the figures would mean nothing"
    raise ModelError(contract.origin.says(f"{missed}; {remedy}"))
