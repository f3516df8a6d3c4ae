"""Finds correlations that cannot hold together."""

from collections.abc import Sequence

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.factors import Correlation

# A singular matrix is sound, and rounding gives it eigenvalues of either sign.
_ROUNDING = 1e-12


def contradiction(correlations: Sequence[Correlation], values: Floats) -> str:
    """A message that names drivers whose matrix is not positive semi-definite, with none to spare; or nothing."""
    names = list(dict.fromkeys(name for each in correlations for name in (each.first, each.second)))
    positions = {name: position for position, name in enumerate(names)}
    firsts, seconds = np.array([(positions[each.first], positions[each.second]) for each in correlations]).T
    matrix = np.eye(len(names))
    matrix[firsts, seconds] = matrix[seconds, firsts] = values

    def least_eigenvalue(among: list[int]) -> float:
        return float(np.linalg.eigvalsh(matrix[np.ix_(among, among)])[0])

    involved, floor = list(range(len(names))), -_ROUNDING * len(names)
    if least_eigenvalue(involved) >= floor:
        return ""
    for position in reversed(range(len(names))):
        if least_eigenvalue(fewer := [each for each in involved if each != position]) < floor:
            involved = fewer
    among = [each for each in correlations if {positions[each.first], positions[each.second]} <= set(involved)]
    *others, last = (f"`{names[position]}`" for position in involved)
    has_gaps = len(among) < len(involved) * (len(involved) - 1) // 2
    remedy = "bring them nearer to 0" + (", or give the pairs that are left out and so count as 0" if has_gaps else "")
    return among[-1].value.origin.says(
        f"the correlations of {', '.join(others)} and {last} cannot hold together: their matrix is not positive "
        f"semi-definite (its least eigenvalue is {least_eigenvalue(involved):.3g}); {remedy}"
    )
