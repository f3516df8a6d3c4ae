"""The method `affine`: Riccati equations for factors whose drifts, covariances and rates are affine in them."""

import numpy as np

from thiele.solvers.factors.affine import forward, riccati
from thiele.solvers.factors.affine.coefficients import Coefficients
from thiele.solvers.factors.affine.recognition import not_affine, sample_years
from thiele.solvers.factors.affine.reserves import reserves
from thiele.solvers.factors.affine.surfaces import ForwardSurface
from thiele.solvers.factors.protocol import Answer, Request, Surface
from thiele.solvers.factors.system import System

TOLERANCE = 1e-8


def refusal(system: System) -> str | None:
    if reason := not_affine(system):
        return reason
    affine = Coefficients(system)
    if not forward.ends_alike(affine, sample_years(system)):
        return "the factors move the intensities of its live states differently"
    return None


def solve(system: System, request: Request) -> Answer:
    tolerance = request.tolerance or TOLERANCE
    live = reserves(Coefficients(system), request, tolerance)
    found = np.zeros((3, len(system.contract.states), *live.shape[2:]))
    found[:, list(system.model.live_states)] = live
    return Answer(found[0], found[1], found[2], tolerance)


def surface(system: System) -> Surface:
    return ForwardSurface(Coefficients(system))
