"""Whether it matters that the minimal martingale measure gives some jumps a negative rate."""

from dataclasses import replace

import numpy as np

from thiele.contracts.arrays import Complexes
from thiele.contracts.errors import ModelError
from thiele.solvers.jumps.law import Atoms, JumpLaw
from thiele.solvers.linked.amounts import LinkedAmounts
from thiele.solvers.linked.dynamics import Dynamics
from thiele.solvers.ode.reserves import reserves

# A change smaller than this is not worth a warning, even where the tolerance is finer.
_LEAST_CHANGE = 1e-6


def signed_measure_warnings(dynamics: Dynamics, criterion: str | None, tolerance: float) -> list[str]:
    """Refuses the criterion `martingale` where it would warn."""
    if not (dynamics.laws and dynamics.has_premium):
        return []
    premium, threshold = dynamics.sampled.premium, max(tolerance, _LEAST_CHANGE)
    years = float((dynamics.end - dynamics.model.start).max())
    for extreme in {float(premium.min()), float(premium.max())}:
        rate = max(_negative_rate_bound(law, extreme) for law in dynamics.laws.each)
        if rate * years > threshold / 100 and _change(dynamics, extreme) > threshold:
            asset = dynamics.asset
            moves, edge = "rises" if extreme > 0 else "falls", float(f"{100 / abs(extreme):.1g}")
            problem = (
                f"with this drift the minimal martingale measure is signed: it gives {moves} of `{asset.name}` past "
                f"about {edge:g}% a negative rate, which moves the figures by more than {threshold:g} of their size"
            )
            origin = (asset.drift or asset.volatility).origin
            if criterion == "martingale":
                remedy = "use --criterion local or mean-variance, or a drift nearer the short rate"
                raise ModelError(origin.says(f"{problem}. `martingale` has no meaning then; {remedy}"))
            return [origin.says(f"{problem}. They are still the cost of the hedge, but need not be free of arbitrage")]
    return []


def _negative_rate_bound(law: JumpLaw, premium: float) -> float:
    """A Chernoff bound on the integral of |a y| over the jumps with a y > 1."""
    if -1 <= premium <= 0:
        return 0.0
    powers = 2 * 1.5 ** np.arange(12.0) * np.sign(premium)
    kappa = law.exponent(powers + 0j).real
    at_edge = np.expm1(np.minimum(powers * np.log1p(1 / premium), 600)) - powers / premium
    return float(np.min(kappa / np.maximum(at_edge, 1e-100)))


def _change(dynamics: Dynamics, premium: float) -> float:
    """The relative change in the longest policy's figures when the negative rates are set to 0."""
    longest = int(np.argmax(dynamics.model.horizon - dynamics.model.start))
    model = dynamics.model.take(slice(longest, longest + 1))
    one = Dynamics(model, dynamics.asset)
    found = []
    for amounts in (LinkedAmounts(one, "fourier", 1e-5, "delta"), _Clipped(one, premium)):
        amounts.most_terms = 2048
        found.append(reserves(model, 1e-6, amounts, by_payment=True, every_state=True))
    gaps = np.abs((found[0].figures - found[1].figures).sum(axis=2))
    return float((gaps / np.maximum(found[0].scales.sum(axis=2), 1e-280)).max())


class _Clipped(LinkedAmounts):
    """Adds the jumps that cancel the negative rates at this premium."""

    def __init__(self, dynamics: Dynamics, premium: float) -> None:
        super().__init__(dynamics, "fourier", 1e-5, "delta")
        edge = float(np.log1p(1 / premium))
        beyond = ((law.above(edge) if premium > 0 else law.below(edge)).atoms() for law in dynamics.laws.each)
        self._cancelling = [_weighted(atoms, premium) for atoms in beyond]
        self._laws += tuple(self._cancelling)

    def _basis(self, z: Complexes) -> Complexes:
        basis = super()._basis(z)
        for row, atoms in enumerate(self._cancelling, start=1):
            basis[row] += atoms.exponent(z)
        return basis


def _weighted(atoms: Atoms, premium: float) -> Atoms:
    moves = np.expm1(atoms.sizes)
    rates = atoms.rates * (premium * moves - 1)
    weights = rates * (1 + np.abs(moves))
    kept = weights > 1e-6 * weights.sum()
    return replace(atoms, sizes=atoms.sizes[kept], rates=rates[kept])
