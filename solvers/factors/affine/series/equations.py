"""Any chain with affine intensities, recovery included, by a power series in the factors.

An affine generator keeps a polynomial's degree, and an affine intensity raises it by one. So the coefficients of the
reserves, in w, the factors' scaled distances from their mean path, solve linear ODEs. Cut off at degree n, these
still hold every effect of up to 2n + 1 powers of w on the reserve.
"""

from functools import cached_property

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.solvers.chain.mesh import Mesh
from thiele.solvers.factors.affine.claims import Claim, Claims
from thiele.solvers.factors.affine.coefficients import Coefficients
from thiele.solvers.factors.affine.series.monomials import Monomials, monomials
from thiele.solvers.factors.affine.transforms import riccati
from thiele.solvers.factors.affine.transforms.exponents import pairs
from thiele.solvers.factors.protocol import Request
from thiele.solvers.ode import adaptive
from thiele.solvers.ode.rules import rules_for
from thiele.solvers.ode.steps import Flow


class Series:
    """A coefficient's position runs by live state and then by monomial."""

    def __init__(self, affine: Coefficients, tolerance: float) -> None:
        self.affine, self.tolerance, accuracy = affine, tolerance, riccati.accuracy_for(tolerance)
        self.live = affine.system.model.live_states
        self._claims = Claims(affine, accuracy)
        self._moments = riccati.plain_moments(affine, affine.mesh((), affine.system.horizon), accuracy, order=2)
        self.spreads = self._moments.spreads
        self.mesh = affine.system.model.mesh([self._moments.pieces.times])
        self._rules = rules_for(self.mesh.width.sum() / max(len(self.mesh) - 1, 1))

    def mean(self, years: Floats) -> Floats:
        return self._moments.pieces.read(self._moments.first[:, :, 0, 1 : self.affine.size + 1], years)

    def deviations(self, years: Floats) -> Floats:
        first, second = pairs(self.affine.size)
        variances = self._moments.first[:, :, 0, self.affine.size + 1 :][..., first == second]
        return np.sqrt(np.abs(self._moments.pieces.read(variances, years)))

    @cached_property
    def units(self) -> Floats:
        """What w is measured in."""
        return np.asarray(np.maximum(self.deviations(self.mesh.start).max(axis=1), 1e-3 * self.spreads))

    def _in_w(self, function: Floats, mean: Floats) -> Floats:
        """An affine function of y as one of w. Its last two axes are node and step."""
        middle = np.einsum("i...nm,inm->...nm", function[1:], mean)
        return np.concatenate([function[:1] + middle, (function[1:].T * self.units).T])

    def _generator(self, basis: Monomials, years: Floats, mean: Floats, intensities: list[Floats]) -> Floats:
        affine, count = self.affine, len(basis)
        drifts, covariances = (self._in_w(each, mean) for each in affine.motion(years))
        slopes = basis.slopes / self.units[:, None, None]
        terms = [(drifts[1:], basis.times[1:, None] @ slopes)]
        terms.append((covariances / 2, basis.times[:, None, None] @ (slopes[:, None] @ slopes)))
        terms.append((-self._in_w(affine.discount_rate(affine.points(years)), mean), basis.times))

        def operator(rates: Floats, matrices: Floats) -> Floats:
            flat = matrices.reshape(-1, count * count).T @ rates.reshape(-1, *years.shape).swapaxes(0, 1)
            return flat.reshape(len(years), count, count, -1)

        shared = sum(operator(*term) for term in terms)
        generator = np.zeros((len(years), len(self.live), count, len(self.live), count, years.shape[1]))
        for row in range(len(self.live)):
            generator[:, row, :, row] = shared
        for transition, intensity in zip(affine.system.contract.transitions, intensities, strict=True):
            if transition.source in self.live:
                source, moves = self.live.index(transition.source), operator(self._in_w(intensity, mean), basis.times)
                generator[:, source, :, source] -= moves
                if transition.target in self.live:
                    generator[:, source, :, self.live.index(transition.target)] += moves
        return generator.reshape(len(years), len(self.live) * count, -1, years.shape[1])

    def _polynomial(self, basis: Monomials, claim: Claim, years: Floats, mean: Floats) -> Floats:
        """By coefficient, node and step."""
        paid = np.zeros((len(basis), *years.shape))
        paid[: self.affine.size + 1] = self._in_w(claim.amount, mean)
        if claim.delay:
            exponent = self._in_w(self._claims.bond(claim.delay, years), mean)
            paid = term = paid * np.exp(exponent[0])
            exponent[0] = 0.0
            for power in range(1, int(basis.powers.max()) + 1):
                term = basis.product(exponent / power, term)
                paid = paid + term
        return np.concatenate([basis.product(self._in_w(rate, mean), paid) for rate in claim.rates])

    def stepped(self, basis: Monomials, mesh: Mesh, after: float = -1.0) -> tuple[Flow, Floats]:
        """Also what each step adds, by rule, coefficient, payment and step. Dates up to `after` are left out."""
        years = mesh.start + self._rules.nodes[:, None] * mesh.width
        points, mean, at_starts = self.affine.points(years), self.mean(years), self.mean(mesh.start[None])
        intensities = self.affine.intensities(points)
        flow = Flow(mesh, self._rules, self._generator(basis, years, mean, intensities) * mesh.width, signed=True)
        gains = np.zeros((*flow.carry.shape[:2], len(self.affine.system.contract.payments), len(mesh)))
        for claim in self._claims.on(mesh, points, intensities, after=after):
            steps = claim.steps
            if claim.is_dated:
                paid = self._polynomial(basis, claim, mesh.start[None, steps], at_starts[..., steps])
                np.add.at(gains[:, :, claim.payment].T, steps, paid[:, 0].T[..., None])
            else:
                paid = np.zeros((gains.shape[1], len(years), steps[-1] + 1 - steps[0]))
                paid[..., steps - steps[0]] = self._polynomial(basis, claim, years[:, steps], mean[..., steps])
                span = slice(steps[0], steps[-1] + 1)
                reached = np.einsum("nijm,jnm->nim", flow.within[..., span], paid) * mesh.width[span]
                gains[:, :, claim.payment, span] = flow.integral(reached)
        return flow, gains

    def solution(self, degree: int, request: Request, mesh: Mesh) -> adaptive.Solution:
        """Its cases run by live state and kind."""
        basis, size = monomials(self.affine.size, degree), self.affine.size
        unit = np.eye(len(basis))
        shocks = basis.at(self.affine.shocks(request) / self.units[:, None]).T - unit[0]
        kinds = np.vstack([unit[:1], (unit[1 : size + 1] / self.units[:, None])[: size * request.slopes], shocks])
        payments = len(self.affine.system.contract.payments)
        outputs = np.eye(payments) if request.by_payment else np.ones((1, payments))

        def stepped(mesh: Mesh) -> tuple[Flow, adaptive.Gains]:
            flow, gains = self.stepped(basis, mesh)
            return flow, adaptive.Gains(gains, outputs)

        first = np.kron(np.eye(len(self.live)), kinds).astype(float)[..., None]
        (solution,) = adaptive.refined(mesh, stepped, first, self.tolerance / 2)
        return solution

    @property
    def doubt(self) -> float:
        """The relative error that the mean path brings."""
        return 2 * self._moments.doubt
