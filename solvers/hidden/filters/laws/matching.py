"""Random numbers and resampled nodes whose first two moments are exact. Arrays run by variable, path and node."""

from collections.abc import Sequence

import numpy as np

from thiele.contracts.arrays import Floats, Ints


def standardised(variables: Sequence[Floats] | Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Units of mean 0 and covariance 1, and the means and the triangular loadings that give the variables back.

    A variable that adds nothing to those before it has a unit of 0.
    """
    size, paths = len(variables), len(weights)
    units, means, loadings = np.zeros((size, *weights.shape)), np.zeros((size, paths)), np.zeros((size, size, paths))
    for at, variable in enumerate(variables):
        means[at] = np.vecdot(variable, weights)
        rest = variable - means[at, :, None]
        for earlier in range(at):
            loadings[at, earlier] = np.vecdot(rest * weights, units[earlier])
            rest -= loadings[at, earlier, :, None] * units[earlier]
        std = np.sqrt(np.vecdot(rest * weights, rest))
        is_new = std > 1e-11 * (np.abs(means[at]) + np.abs(loadings[at]).sum(axis=0))
        loadings[at, at] = std * is_new
        units[at] = rest * (is_new / np.where(is_new, std, 1.0))[:, None]
    return units, means[..., None], loadings


def loaded(loadings: Floats, units: Floats) -> Floats:
    return np.asarray((loadings[..., None] * units).sum(axis=1))


def mirrored(generator: np.random.Generator, variables: int, paths: int, size: int) -> Floats:
    half = generator.standard_normal((variables, paths, (size + 1) // 2))
    return np.concatenate([half, -half], axis=-1)[..., :size]


def systematic(weights: Floats, size: int, offset: float) -> Ints:
    """For each path, `size` nodes at even distances along the summed weights."""
    paths, nodes = weights.shape
    rows = np.arange(paths)[:, None]
    picks = np.searchsorted((weights.cumsum(axis=1) + rows).reshape(-1), (np.arange(size) + offset) / size + rows)
    return np.asarray(np.clip(picks - rows * nodes, 0, nodes - 1))
