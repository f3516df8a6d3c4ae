"""Values a large batch of policies."""

from functools import partial

import numpy as np

from thiele.contracts.contract import Contract
from thiele.contracts.policies import Policies
from thiele.solvers import dispatch
from thiele.solvers.books.spreading import spread
from thiele.solvers.dispatch import Values


def value(
    contract: Contract,
    policies: Policies,
    *,
    tolerance: float | None = None,
    method: str | None = None,
    by_payment: bool = False,
    criterion: str | None = None,
    strict: bool = True,
) -> Values:
    """What `dispatch.value` gives, to the same tolerance."""
    work = partial(
        dispatch.value,
        contract,
        tolerance=tolerance,
        method=method,
        by_payment=by_payment,
        criterion=criterion,
        strict=strict,
    )
    parts = spread(work, policies)
    figures, errors, scales = np.concatenate([(each.figures, each.errors, each.scales) for each in parts], axis=-1)
    warnings = dict.fromkeys(warning for each in parts for warning in each.warnings)
    return Values(figures, errors, scales, parts[0].method, tuple(warnings))
