"""E exp(u'y(T) - the integral of b'y from t to T) = exp(alpha + beta'y(t)), for all maturities T at once.

An exponent is an array with the axes entry (alpha, then beta) and jet. The jets are the exponent itself, its first
derivatives in u and, for order 2, its second: the mean and the covariance of y(T) under the T-forward measure.
Each is solved by Gauss collocation, on steps that are cut until it is a polynomial in both t and T.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from thiele.contracts.arrays import Floats, Ints
from thiele.contracts.errors import ModelError
from thiele.solvers.chain.mesh import INSTANT, Mesh
from thiele.solvers.factors.affine.coefficients import Coefficients
from thiele.solvers.factors.affine.explosions import refuse_blow_up
from thiele.solvers.factors.affine.pieces import Pieces, nodes_of

MOST_STEPS = 600
_MOST_MATURITIES = 10_000
_ROUNDING = 1e-12
_TURNS_A_STEP = 3.0
_MOST_ROUNDS = 30
_MOST_ITERATIONS = 60

# An affine function of y at the given times.
Loading = Callable[[Floats], Floats]


def accuracy_for(tolerance: float) -> float:
    """What the exponents need, so that a figure meets the tolerance even where its payments net out."""
    return max(1e-4 * tolerance, 3e-14)


@cache
def pairs(size: int) -> tuple[Ints, Ints]:
    """The two factors of each second derivative."""
    first, second = np.triu_indices(size)
    return first, second


@dataclass(frozen=True)
class Exponents:
    """`first` holds them at the start, by the step and node of the maturity. `doubt` bounds their relative error.

    Where kept, `dense[m]` holds them on the nodes of step m, by node, entry, jet and maturity from that step on.
    """

    pieces: Pieces
    first: Floats
    dense: list[Floats]
    doubt: float
    spreads: Floats

    def seen_from(self, years: float) -> tuple[Pieces, Floats]:
        """Like `first`, for a later time."""
        step, basis = self.pieces.locate(np.array(years))
        exponents = np.tensordot(basis, self.dense[int(step)], 1)
        return self.pieces.onward(int(step)), _by_maturity(exponents, len(basis))

    def between(self, years: Floats, maturities: Floats) -> Floats:
        """By entry, for pairs of times."""
        (steps, basis), (ends, end_basis) = (self.pieces.locate(each.reshape(-1)) for each in (years, maturities))
        found, count = np.zeros((self.first.shape[2], years.size)), basis.shape[1]
        for step in set(steps.tolist()):
            some = steps == step
            maturity = np.maximum(ends[some] - step, 0)[:, None] * count + np.arange(count)
            blocks = self.dense[step][:, :, 0, maturity]
            found[:, some] = np.einsum("pn,nepk,pk->ep", basis[some], blocks, end_basis[some])
        return found.reshape(-1, *years.shape)


def _by_maturity(exponents: Floats, count: int) -> Floats:
    return np.moveaxis(exponents, -1, 0).reshape(-1, count, *exponents.shape[:2])


def steps_needed(affine: Coefficients, years: Floats, widths: Floats, killing: Floats) -> Floats:
    """For steps whose times run along the first axis: enough to follow mean reversion and feedback."""
    drifts, covariances = affine.motion(years)
    links = np.abs(drifts[1:])
    reversion = np.sqrt(links * links.swapaxes(0, 1)).sum(axis=1)
    feedback = np.sqrt(2 * np.abs(killing[1:] * np.einsum("iii...->i...", covariances[1:])))
    return np.asarray((reversion + feedback).max(axis=(0, -1), initial=0.0) * widths / _TURNS_A_STEP)


def solve(
    affine: Coefficients,
    mesh: Mesh,
    killing: Loading,
    accuracy: float,
    *,
    order: int,
    terminal: Loading | None = None,
    keep: bool = False,
) -> Exponents:
    """`killing` gives b. `terminal` gives u, after a constant that is added to alpha."""
    years = Pieces(mesh.start, nodes_of(3)).years
    cuts = np.maximum(np.ceil(steps_needed(affine, years, mesh.width[:-1], killing(years))), 1).astype(np.int64)
    count, before = 16 if cuts.sum() < 20 else 9 if cuts.sum() < 200 else 6, np.inf
    for rounds in range(_MOST_ROUNDS):
        mesh = mesh.split(np.append(cuts, 1))
        pieces = Pieces(mesh.start, nodes_of(count))
        with np.errstate(all="ignore"):
            sweep = _Sweep(affine, pieces, killing(pieces.years), order, accuracy)
            exponents, roughness = sweep.run(terminal(pieces.years) if terminal else None, keep)
        if roughness.max() > 1e-4 and rounds % 3 == 0:
            refuse_blow_up(affine, mesh, killing, terminal)
        rough = (roughness > accuracy) & (pieces.widths > 1000 * INSTANT)
        if not rough.any() or before / 4 < roughness.max() < _ROUNDING:
            break
        before, cuts = roughness.max(), 1 + rough
        if count < 16 and rough.mean() > 0.3:  # more nodes then gain more than shorter steps
            count, cuts = min(count * 3 // 2, 16), np.ones_like(cuts)
        if cuts.sum() * count > _MOST_MATURITIES:
            break
    if not np.isfinite(roughness).all():
        problem = "the Riccati equations do not settle, as the factors move too fast; use --method simulation"
        raise ModelError(affine.system.contract.origin.says(problem))
    return exponents


def plain_moments(affine: Coefficients, mesh: Mesh, accuracy: float, *, order: int) -> Exponents:
    """Without killing, the jets are the factors' ordinary moments."""
    return solve(affine, mesh, lambda years: np.zeros((affine.size + 1, *years.shape)), accuracy, order=order)


class _Sweep:
    """Arrays have the axes step (or none, within a step), node, entry, jet and maturity."""

    def __init__(self, affine: Coefficients, pieces: Pieces, killing: Floats, order: int, accuracy: float) -> None:
        self._pieces, self._nodes, self._order, self._size = pieces, pieces.nodes, order, affine.size
        self._settled = max(accuracy / 30, 1e-15)
        drifts, covariances = affine.motion(pieces.years)
        self._spreads = affine.spreads(drifts, covariances, pieces.edges[-1] - pieces.edges[0])
        self._is_gaussian = not covariances[1:].any()
        widths = pieces.widths[:, None]
        self._drifts = np.moveaxis(drifts * widths, (0, 1), (-2, -1))
        flat = covariances.reshape((self._size + 1) * self._size, self._size, *pieces.years.shape)
        self._covariances = np.moveaxis(flat * widths, (0, 1), (-2, -1))
        self._killing = np.moveaxis(killing * widths, 0, -1)[..., None]
        self._killing[:, :, 0] = 0.0
        first, second = pairs(self._size)
        jets = [np.ones(1), self._spreads, self._spreads[first] * self._spreads[second]][: order + 1]
        self._units = (np.append(1.0, self._spreads)[:, None] / np.concatenate(jets))[..., None]

    def _slope(self, z: Floats, step: int | slice) -> Floats:
        """The growth over a step, backward in time."""
        size, beta = self._size, z[..., 1:, :, :]
        flat = beta.reshape(*beta.shape[:-2], z.shape[-2] * z.shape[-1])
        slope = (self._drifts[step] @ flat).reshape(z.shape)
        pull = (self._covariances[step] @ beta[..., 0, :]).reshape(*z.shape[:-2], size, z.shape[-1])
        square = np.einsum("...eim,...ijm->...ejm", pull, beta)
        square[..., 0, :] /= 2
        slope += square
        slope[..., 0, :] -= self._killing[step]
        if self._order == 2:
            first, second = pairs(size)
            pulls = (self._covariances[step] @ flat).reshape(*z.shape[:-2], size, *z.shape[-2:])
            products = np.einsum("...eijm,...ijm->...ejm", pulls[..., first + 1, :], beta[..., second + 1, :])
            slope[..., size + 1 :, :] += products
        return slope

    def _size_of(self, change: Floats, z: Floats) -> Floats:
        """Relative, in units in which the factors move by about 1. It sums up the last four axes."""
        sizes = 1 / self._units + np.abs(z).max(axis=-4, keepdims=True)
        return np.asarray((np.abs(change) / sizes).max(axis=(-4, -3, -2, -1)))

    def _own_steps(self, terminal: Floats | None) -> tuple[Floats, Floats, Floats]:
        """Within the step of each maturity: the exponents on the nodes and at its start, and how rough they are."""
        nodes, size, count = self._nodes, self._size, len(self._nodes.shares)
        last = np.zeros((len(self._pieces), 1, *self._units.shape[:2], count))
        if self._order:
            last[:, :, 1:, 1 : size + 1] = np.eye(size)[..., None]
        if terminal is not None:
            last[:, 0, :, 0] = terminal.swapaxes(0, 1)
        z = np.repeat(last, count, axis=1)
        for _ in range(_MOST_ITERATIONS):
            slope = self._slope(z, slice(None))
            onward = (nodes.remaining @ slope.reshape(*z.shape[:2], -1)).reshape(z.shape)
            at_end = last - np.einsum("snejn->sejn", onward)[:, None]
            z, before = at_end + onward, z
            if not ((unsettled := self._size_of(z - before, z)) > self._settled).any():
                break
        tails = (nodes.tail @ z.reshape(*z.shape[:2], -1)).reshape(len(z), 2, *z.shape[2:]), z @ nodes.tail.T
        across = self._size_of(tails[1], np.abs(z).max(axis=-1, keepdims=True))
        roughness = np.max([unsettled, self._size_of(tails[0], z), across], axis=0)
        return z, at_end[:, 0] + np.einsum("n,snejm->sejm", nodes.weights, slope), roughness

    def run(self, terminal: Floats | None, keep: bool) -> tuple[Exponents, Floats]:
        """Also the roughness of each step."""
        nodes, count, entries = self._nodes, len(self._nodes.shares), self._size + 1
        own, own_starts, roughness = self._own_steps(terminal)
        # The linear part is solved exactly, which leaves nothing to iterate for Gaussian factors.
        linear = np.zeros((len(own), count, entries, count, entries))
        linear[..., 1:] = nodes.remaining[:, None, :, None] * self._drifts.swapaxes(1, 2)[:, None]
        unknowns = count * entries
        inverses = np.linalg.inv(np.eye(unknowns) - linear.reshape(-1, unknowns, unknowns))
        later, dense = own_starts[-1], [own[-1]]
        for step in reversed(range(len(own) - 1)):
            z, unsettled = np.repeat(later[None], count, axis=0), 0.0
            for iteration in range(_MOST_ITERATIONS):
                slope = self._slope(z, step).reshape(count, -1)
                gap = (nodes.remaining @ slope).reshape(z.shape) + later - z
                change = (inverses[step] @ gap.reshape(unknowns, -1)).reshape(z.shape)
                z += change
                if (
                    iteration
                    if self._is_gaussian
                    else not (unsettled := float(self._size_of(change, z))) > self._settled
                ):
                    break
            tail = (nodes.tail @ z.reshape(count, -1)).reshape(2, *later.shape)
            roughness[step] = np.max([roughness[step], unsettled, self._size_of(tail, z)])
            later = np.concatenate([own_starts[step], later + (nodes.weights @ slope).reshape(later.shape)], axis=-1)
            if keep:
                dense.append(np.concatenate([own[step], z], axis=-1))
        first = _by_maturity(later, count)
        across = np.einsum("tn,snej->stej", nodes.tail, first)[..., None]
        roughness = np.nan_to_num(
            np.maximum(roughness, self._size_of(across, first[..., None])), nan=np.inf, posinf=np.inf
        )
        doubt = float(roughness.max()) + 1e-15
        return Exponents(self._pieces, first, dense[::-1] if keep else [], doubt, self._spreads), roughness
