"""Discontinuous Galerkin rules on Gauss nodes (Lesaint and Raviart, 1974).

With s nodes a step is L-stable and of order 2s - 1. No node lies on a step's end, so a formula is never evaluated on
its own jump, and the backward rule is the exact adjoint of the forward one.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from thiele.contracts.arrays import Floats


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, 1), by Golub and Welsch's method."""
    degree = np.arange(1, count)
    roots, vectors = np.linalg.eigh(np.diag(degree / np.sqrt(4.0 * degree**2 - 1), -1))
    weights = vectors[0] ** 2 + vectors[0, ::-1] ** 2
    return (2 + roots - roots[::-1]) / 4, weights / weights.sum()


@dataclass(frozen=True)
class Rules:
    """Several rules side by side, so that one pass over the nodes serves them all. The first is the most accurate.

    `weights` integrates over a step and `ends` extrapolates to its end, one row a rule. `partial` integrates from
    the step's start to each node, and `remaining` from each node to its end. `parts` holds each rule's nodes.
    `odd_null` gives 0 for polynomials of nearly the last rule's degree, and sees what is odd about a step's middle.
    """

    nodes: Floats
    weights: Floats
    ends: Floats
    partial: Floats
    remaining: Floats
    parts: tuple[slice, ...]
    odd_null: Floats


@cache
def rules(*counts: int) -> Rules:
    size = sum(counts)
    nodes, weights, ends = np.zeros(size), np.zeros((len(counts), size)), np.zeros((len(counts), size))
    partial, remaining = np.zeros((size, size)), np.zeros((size, size))
    parts = tuple(slice(sum(counts[:index]), sum(counts[: index + 1])) for index in range(len(counts)))
    for index, (count, part) in enumerate(zip(counts, parts, strict=True)):
        at, weight = gauss(count)
        gaps = at[:, None] - at + np.eye(count)
        barycentric = 1 / gaps.prod(axis=1)
        slopes = barycentric / barycentric[:, None] / gaps
        slopes -= np.diag(slopes.sum(axis=1))
        at_start = barycentric / at / (barycentric / at).sum()
        nodes[part], weights[index, part], ends[index, part] = at, weight, at_start[::-1]
        partial[part, part] = np.linalg.solve(weight[:, None] * slopes + np.outer(at_start, at_start), np.diag(weight))
        remaining[part, part] = partial[part, part][::-1, ::-1]
    odd_null, off_centre = np.zeros(size), np.abs(nodes - 0.5) > 1e-9
    odd_null[off_centre] = 1 / (nodes[off_centre, None] - nodes[off_centre] + np.eye(off_centre.sum())).prod(axis=1)
    return Rules(nodes, weights, ends, partial, remaining, parts, odd_null / np.abs(odd_null).sum())


def rules_for(typical_width: float) -> Rules:
    """A rule and a lower one to check it by: of orders 7 and 5, 9 and 7, or 17 and 13."""
    return rules(4, 3) if typical_width < 0.15 else rules(5, 4) if typical_width < 1.1 else rules(9, 7)
