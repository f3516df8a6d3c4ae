"""A few nodes a path that stand for a filter's many, since each costs a read of the reserves."""

from collections.abc import Mapping

import numpy as np

from thiele.contracts.arrays import Floats

_TINY = 1e-300


def condensed(levels: Mapping[str, Floats], weights: Floats, *, rough: bool) -> tuple[dict[str, Floats], Floats]:
    """The axes are path and node. One factor keeps seven moments, or five if `rough`; several keep two."""
    points = np.array(np.broadcast_arrays(weights, *levels.values())[1:])
    means = (points * weights).sum(axis=2, keepdims=True)
    gaps = points - means
    if len(points) == 1:
        # The exact filter has one shape on every path.
        is_shared = (weights == weights[0]).all() and np.abs(gaps - gaps[:, :1]).max() <= 1e-9 * np.abs(gaps).max()
        rows = slice(1 if is_shared else None)
        gaps, weights = _gauss(gaps[0, rows], weights[rows], 3 if rough else 4)
        weights = np.broadcast_to(weights, (means.shape[1], weights.shape[1]))
    else:
        gaps, weights = _along_axes(gaps, weights, max(len(points), 3) + rough)
    return dict(zip(levels, means + gaps, strict=True)), weights


def _gauss(gaps: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """Golub and Welsch's rule, from Lanczos's recurrence. Its nodes lie among those of the law."""
    jacobi, vectors = np.zeros((len(gaps), size, size)), [np.sqrt(weights) + np.zeros_like(gaps)]
    floor = 1e-7 * np.sqrt((weights * gaps**2).sum(axis=1)) + _TINY
    for row in range(size):
        ahead = gaps * vectors[row]
        jacobi[:, row, row] = np.einsum("pn,pn->p", ahead, vectors[row])
        if row + 1 < size:
            for known in range(max(row - 1, 0), row + 1):
                ahead -= jacobi[:, row, known, None] * vectors[known]
            norm = np.sqrt(np.einsum("pn,pn->p", ahead, ahead))
            jacobi[:, row + 1, row] = np.where(norm > floor, norm, 0.0)
            vectors.append(ahead / np.where(norm > floor, norm, np.inf)[:, None])
    nodes, directions = np.linalg.eigh(jacobi)
    return nodes[None], directions[:, 0] ** 2


def _along_axes(gaps: Floats, weights: Floats, reach: int) -> tuple[Floats, Floats]:
    """The mean, and the points sqrt(`reach`) standard deviations either way along each principal axis."""
    covariances = np.einsum("ipn,jpn->pij", gaps * weights, gaps)
    stds = np.sqrt(np.einsum("pii->pi", covariances) + _TINY)
    variances, directions = np.linalg.eigh(covariances / stds[:, None] / stds[..., None])
    steps = (stds[..., None] * directions * np.sqrt(reach * np.maximum(variances, 0.0))[:, None]).swapaxes(0, 1)
    shares = np.append(1 - len(gaps) / reach, np.full(2 * len(gaps), 0.5 / reach))
    return np.concatenate([0 * steps[..., :1], steps, -steps], axis=2), np.tile(shares, (gaps.shape[1], 1))
