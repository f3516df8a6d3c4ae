"""The reserves of a forward chain at any time and levels: a sum over maturities of exponentials times quadratics."""

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.mesh import INSTANT, Mesh
from thiele.solvers.factors.affine import forward
from thiele.solvers.factors.affine.claims import Claims
from thiele.solvers.factors.affine.coefficients import ONLY, Coefficients
from thiele.solvers.factors.system import Levels
from thiele.solvers.ode.rules import rules
from thiele.solvers.ode.steps import Steps

_ACCURACY = 1e-8
_WIDEST_STEP = 2.0
_PATHS_A_BATCH = 1024


class ForwardSurface:
    def __init__(self, affine: Coefficients) -> None:
        self._affine, self._claims = affine, Claims(affine, _ACCURACY)
        self._transforms = forward.transforms(affine, self._claims, _ACCURACY, keep=True)
        mesh = affine.system.model.mesh([each.pieces.times for each in self._transforms.values()])
        self._breaks = mesh.no_wider_than(_WIDEST_STEP).start
        self._latest: tuple[float, Floats, Floats] | None = None

    def at(self, years: float, levels: Levels, *, slopes: bool) -> tuple[Floats, dict[str, Floats]]:
        affine, system = self._affine, self._affine.system
        places = np.insert(affine.distances(levels), 0, 1.0, axis=0)
        entries, paths = places.shape
        found = np.zeros((entries if slopes else 1, len(system.contract.states), paths))
        if years < system.horizon - 2 * INSTANT:
            if self._latest is None or self._latest[0] != years:
                self._latest = years, *self._terms(years)
            for first in range(0, paths, _PATHS_A_BATCH):
                some = slice(first, first + _PATHS_A_BATCH)
                found[:, list(system.model.live_states), some] = _sum(*self._latest[1:], places[:, some], slopes)
        return found[0], dict(zip(affine.names, found[1:], strict=False))

    def _terms(self, years: float) -> tuple[Floats, Floats]:
        """Each term's beta, and the symmetric form in (1, y) that it multiplies in each live state."""
        affine, live = self._affine, self._affine.system.model.live_states
        seen = {delay: each.seen_from(years) for delay, each in self._transforms.items()}
        starts = np.append(years, self._breaks[self._breaks > years + 2 * INSTANT])
        mesh = Mesh(ONLY.repeat(len(starts)), starts)
        steps = Steps(forward.ForwardChain.of(affine, *seen[None]), mesh, rules(5), live)
        occupancy = steps.occupancy(np.eye(len(live))[:, :, None])
        on_nodes = np.einsum("ijm,njsm,n,nm->nism", occupancy, steps.within, steps.rules.weights[0], steps.spans)
        points, entries = affine.points(steps.points.years), affine.size + 1

        # What is paid on the fine steps is shared out among the maturities whose exponents are known.
        masses = {delay: np.zeros((*each.shape[:2], len(live), entries, entries)) for delay, (_, each) in seen.items()}
        for claim in self._claims.on(mesh, points, affine.intensities(points), after=years + INSTANT):
            when = (starts[None] if claim.is_dated else points.years)[:, claim.steps]
            chances = (occupancy[None] if claim.is_dated else on_nodes)[..., claim.steps]
            mass = (
                np.einsum("nism,senm->nmie", chances, claim.rates)[..., None]
                * np.moveaxis(claim.amount, 0, -1)[:, :, None, None]
            )
            if claim.delay:
                delayed, plain = (seen[each][0].read(seen[each][1][:, :, 0, 0], when) for each in (claim.delay, None))
                mass *= np.exp(delayed - plain)[..., None, None, None]
            piece, basis = seen[claim.delay][0].locate(when)
            np.add.at(masses[claim.delay], piece[0], np.einsum("nmk,nmief->mkief", basis, mass))

        exponents = np.concatenate([each.reshape(-1, *each.shape[2:]) for _, each in seen.values()])
        mass = np.concatenate([each.reshape(-1, *each.shape[2:]) for each in masses.values()])
        used = mass.any(axis=(1, 2, 3))
        means, covariances = forward.moments(np.moveaxis(exponents[used], 0, -1))
        forms = np.einsum("aek,kibe->kiab", means, np.einsum("kief,bfk->kibe", mass[used], means))
        forms[..., 0] += np.einsum("aefk,kief->kia", covariances, mass[used])
        return exponents[used, 1:, 0], (forms + forms.swapaxes(2, 3)) / 2


def _sum(betas: Floats, forms: Floats, places: Floats, slopes: bool) -> Floats:
    """The reserves and any slopes, by live state and path."""
    lifts = np.hstack([np.ones((len(betas), 1)), betas]) if slopes else np.ones((len(betas), 1))
    weights = lifts[:, :, None, None, None] * forms[:, None]
    exponentials = np.exp(np.minimum(betas @ places[1:], 300.0))
    summed = np.tensordot(weights, exponentials, (0, 0))
    halves = np.einsum("kiabp,bp->kiap", summed, places)
    found = np.einsum("kiap,ap->kip", halves, places)
    if slopes:
        found[1:] += 2 * halves[0, :, 1:].swapaxes(0, 1)
    return np.asarray(found)
