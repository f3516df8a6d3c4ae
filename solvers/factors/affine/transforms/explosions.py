"""Models whose expected discount factors are infinite or absurd, and the longest horizon that they can serve."""

from collections.abc import Callable

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.errors import ModelError
from thiele.solvers.chain.mesh import Mesh
from thiele.solvers.factors.affine.coefficients import Coefficients

# Factors that lift discounted survival by less than this power of e are not what makes it soar.
MILD = 3.0

_STEPS = 600
_LARGEST_GROWTH = np.log(1e3)


def refuse_blow_up(
    affine: Coefficients, mesh: Mesh, killing: Callable[[Floats], Floats], terminal: Callable[[Floats], Floats] | None
) -> None:
    """Raise if beta is infinite for some maturity, as it can be where a rate falls with a square-root factor."""
    mesh = mesh.no_wider_than((mesh.start[-1] - mesh.start[0]) / _STEPS)
    widths = mesh.width[:-1]
    middles = mesh.start[:-1] + widths / 2
    (drifts, covariances), loadings = affine.motion(middles), killing(middles)[1:]
    betas = terminal(middles)[1:].copy() if terminal else np.zeros_like(loadings)
    variances = np.einsum("iii...->i...", covariances[1:])
    if not variances.any():
        return
    blown = len(widths)

    def slope(beta: Floats, step: int) -> Floats:
        square = np.einsum("eim,im->em", covariances[1:, ..., step] @ beta, beta)
        return np.asarray(drifts[1:, :, step] @ beta + square / 2 - loadings[:, step, None])

    for step in reversed(range(len(widths))):
        beta = betas[:, step:blown]
        beta += widths[step] * slope(beta + widths[step] / 2 * slope(beta, step), step)
        # Feedback this strong makes beta infinite within a step or two.
        if (runaway := variances[:, step, None] * beta * widths[step] > 1).any():
            factor, blown = runaway.any(axis=1).argmax(), step + int(runaway.any(axis=0).argmax())
    if blown < len(widths):
        cause = f"a rate or an intensity falls as `{affine.names[factor]}` rises, and expected values become infinite"
        raise _explosion(affine, cause, mesh.start[blown])


def refuse_growth(affine: Coefficients, years: Floats, growths: Floats, weights: Floats) -> None:
    """Raise if discounted survival, which grows at these rates at ascending times, rises to an absurd level."""
    if (absurd := np.cumsum(growths * weights) > _LARGEST_GROWTH).any():
        falling = years[: absurd.argmax()][growths[: absurd.argmax()] <= 0]
        cause = "the factors spread so widely that negative rates or intensities take over, and expected values soar"
        raise _explosion(affine, cause, falling.max(initial=affine.system.start))


def _explosion(affine: Coefficients, cause: str, years: float) -> ModelError:
    digits = 2 - int(np.floor(np.log10(max(years, 1e-3))))
    longest = np.floor(years * 10.0**digits) / 10.0**digits
    problem = (
        f"the model explodes: {cause}; the longest horizon that works is about {longest:g} years from the valuation. "
        "Shorten the term, lower the volatility or strengthen the mean reversion"
    )
    return ModelError(affine.system.contract.origin.says(problem))
