"""Reserves, slopes and shocks of a forward chain."""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.factors.affine import forward
from thiele.solvers.factors.affine.claims import Claims
from thiele.solvers.factors.affine.coefficients import Coefficients
from thiele.solvers.factors.affine.transforms.explosions import MILD, refuse_growth
from thiele.solvers.factors.affine.transforms.exponents import Exponents
from thiele.solvers.factors.affine.transforms.riccati import accuracy_for
from thiele.solvers.factors.protocol import Request
from thiele.solvers.ode import adaptive
from thiele.solvers.ode.steps import Steps

_LARGEST_EXPONENT = 300.0


def reserves(affine: Coefficients, request: Request, tolerance: float) -> Floats:
    """The figures, errors and scales, each by live state, kind and payment."""
    accuracy = accuracy_for(tolerance)
    claims = Claims(affine, accuracy)
    transforms = forward.transforms(affine, claims, accuracy)
    chain = forward.ForwardChain.of(affine, transforms[None].pieces, transforms[None].first)
    times = [each.pieces.times for each in transforms.values()]
    gains = partial(_gains, affine, claims, transforms, request)
    live = len(chain.live_states)
    (solution,) = adaptive.solve(chain, gains, np.eye(live)[:, :, None], tolerance, times=times)
    found = np.stack([solution.flows.sum(axis=-1), solution.step_errors.sum(axis=-1), solution.scales[..., 0]])
    return found.reshape(3, live, 1 + request.slopes * affine.size + len(request.shocks), -1)


def _products(exponents: Floats, slopes: bool, shocks: Floats) -> Floats:
    """The forward mean of the outer square of (1, y), and its slopes and changes: by kind, entry and entry."""
    means, covariances = forward.moments(exponents)
    value = means[0, :, None] * means[0] + covariances[0]
    kinds = [value]
    for at in range(1, len(exponents)) if slopes else ():
        moved = means[at, :, None] * means[0]
        kinds.append(exponents[at, 0] * value + moved + moved.swapaxes(0, 1) + covariances[at])
    for shock in shocks:
        mean, covariance, exponent = (
            np.tensordot(shock, each[1:], 1) for each in (means, covariances, exponents[:, 0])
        )
        change = mean[:, None] * (means[0] + mean) + means[0, :, None] * mean + covariance
        kinds.append(np.expm1(np.minimum(exponent, _LARGEST_EXPONENT)) * (value + change) + change)
    return np.stack(kinds)


def _gains(
    affine: Coefficients, claims: Claims, transforms: Mapping[float | None, Exponents], request: Request, steps: Steps
) -> adaptive.Gains:
    mesh, shocks, plain = steps.mesh, affine.shocks(request).T, transforms[None]
    _require_moderate(affine, plain, steps)
    points = affine.points(steps.points.years)

    @cache
    def products(delay: float | None, is_dated: bool) -> Floats:
        years = mesh.start[None] if is_dated else points.years
        exponents = transforms[delay].pieces.read(transforms[delay].first, years)
        found = _products(exponents, request.slopes, shocks)
        return found * np.exp(exponents[0, 0] - plain.pieces.read(plain.first[:, :, 0, 0], years)) if delay else found

    units = np.concatenate([[1.0], 1 / plain.spreads[: affine.size * request.slopes], np.ones(len(shocks))])
    payments = len(affine.system.contract.payments)
    values = np.zeros((len(steps.carry), len(steps.row_of), len(units), payments, len(mesh)))
    for claim in claims.on(mesh, points, affine.intensities(points)):
        amounts = np.einsum("kefnm,fnm->kenm", products(claim.delay, claim.is_dated)[..., claim.steps], claim.amount)
        worth = np.einsum("kenm,senm->nskm", amounts, claim.rates)
        if claim.is_dated:
            np.add.at(values[:, :, :, claim.payment].T, claim.steps, worth.T)
        else:
            weights = (steps.within * steps.spans[:, None, None])[..., claim.steps]
            values[:, :, :, claim.payment, claim.steps] = steps.integral(np.einsum("nism,nskm->nikm", weights, worth))

    sizes = np.abs(values[0]) if request.by_payment else np.abs(values[0]).sum(axis=2, keepdims=True)
    typical = sizes[:, :1] * units[:, None, None]
    exponent = np.append(1.0, plain.spreads) @ np.abs(plain.pieces.read(plain.first[..., 0], mesh.start))
    doubts = (sizes + typical) * sum(each.doubt for each in transforms.values()) * (1 + exponent) / 2
    channels = len(units) * payments
    outputs = np.eye(channels) if request.by_payment else np.repeat(np.eye(len(units)), payments, axis=1)
    doubts, typical = (each.reshape(len(sizes), len(outputs), len(mesh)) for each in (doubts, typical))
    return adaptive.Gains(
        values.reshape(*values.shape[:2], channels, len(mesh)), outputs, doubts, adaptive.NETTING * typical
    )


def _require_moderate(affine: Coefficients, plain: Exponents, steps: Steps) -> None:
    if plain.first[:, :, 0, 0].max() > MILD:
        own = steps.rules.parts[0]
        growths = steps.generator[own].sum(axis=2).max(axis=1)
        weights = np.broadcast_to(steps.rules.weights[0, own, None], growths.shape)
        refuse_growth(affine, *(each.T.reshape(-1) for each in (steps.points.years[own], growths, weights)))
