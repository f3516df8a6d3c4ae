"""E exp(u'y(T) - the integral of b'y from t to T) = exp(alpha + beta'y(t)), for all maturities T at once.

An exponent is an array with the axes entry (alpha, then beta) and jet. The jets are the exponent itself, its first
derivatives in u and, for order 2, its second: the mean and the covariance of y(T) under the T-forward measure.
Each is solved by Gauss collocation, on steps that are cut until it is a polynomial in both t and T.
"""

from collections.abc import Callable

import numpy as np

from thiele.contracts.arrays import Floats
from thiele.contracts.errors import ModelError
from thiele.solvers.chain.mesh import INSTANT, Mesh
from thiele.solvers.factors.affine.coefficients import Coefficients
from thiele.solvers.factors.affine.transforms.explosions import refuse_blow_up
from thiele.solvers.factors.affine.transforms.exponents import Exponents, by_maturity, pairs
from thiele.solvers.factors.affine.transforms.pieces import Pieces, nodes_of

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
    needed, before = steps_needed(affine, years, mesh.width[:-1], killing(years)), np.inf
    cuts = np.maximum(np.ceil(needed), 1).astype(np.int64)
    count = 16 if len(cuts) < 20 or needed.mean() > 0.5 else 9 if len(cuts) < 200 else 6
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


def _left_out(tail: Floats, count: int) -> Floats:
    """Legendre coefficients that have fallen from about 1 to the `tail` go on falling at least about as fast."""
    return np.asarray(tail * np.minimum(5 * tail ** (1 / count), 1.0))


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
        roughness = np.maximum(unsettled, _left_out(np.maximum(self._size_of(tails[0], z), across), count))
        return z, at_end[:, 0] + np.einsum("n,snejm->sejm", nodes.weights, slope), roughness

    def _step_back(self, step: int, later: Floats, inverse: Floats) -> tuple[Floats, Floats, float]:
        """As `_own_steps`, for one step and the maturities beyond it."""
        nodes, count = self._nodes, len(self._nodes.shares)
        z, sizes = np.repeat(later[None], count, axis=0), 1 / self._units + np.abs(later)
        moved = unsettled = 0.0
        for iteration in range(_MOST_ITERATIONS):
            slope = self._slope(z, step).reshape(count, -1)
            gap = (nodes.remaining @ slope).reshape(z.shape)
            gap += later
            gap -= z
            change = (inverse @ gap.reshape(len(inverse), -1)).reshape(z.shape)
            z += change
            if self._is_gaussian and iteration:
                break
            if not self._is_gaussian:
                # What is left is the last change times its rate of decay. The first node, furthest on, changes most.
                before, moved = moved, float((np.abs(change[0]) / sizes).max())
                unsettled = moved * min(5 * moved / before, 1.0) if iteration > 1 else moved
                if not unsettled > self._settled:
                    break
        flat = z.reshape(count, -1)
        tail = np.abs(nodes.tail @ flat).reshape(2, *later.shape) / (sizes + np.abs(z[0]))
        at_start = later + (nodes.whole @ (flat - later.reshape(-1))).reshape(later.shape)
        return z, at_start, float(np.maximum(unsettled, _left_out(tail.max(), count)))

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
            z, at_start, rough = self._step_back(step, later, inverses[step])
            roughness[step] = np.maximum(roughness[step], rough)
            later = np.concatenate([own_starts[step], at_start], axis=-1)
            if keep:
                dense.append(np.concatenate([own[step], z], axis=-1))
        first = by_maturity(later, count)
        across = np.einsum("tn,snej->stej", nodes.tail, first)[..., None]
        roughness = np.nan_to_num(
            np.maximum(roughness, _left_out(self._size_of(across, first[..., None]), count)), nan=np.inf, posinf=np.inf
        )
        doubt = float(roughness.max()) + 1e-15
        return Exponents(self._pieces, first, dense[::-1] if keep else [], doubt, self._spreads), roughness
